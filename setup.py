"""The C extensions. They are optional: without a compiler, minsurf installs and runs on NumPy.

Each folder with a `module.c` is one extension, made of all its C files. A file whose name ends in
`_avx2.c` or `_avx512.c` is compiled for that vector unit, and the module picks one at run time.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("minsurf_cli")

# By the last word of a file's name; "" is for every file. The -fno flags let square roots and
# selections vectorise. Debugging information would take a third of the build's time.
GCC_FLAGS = {
    "": ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-ffp-contract=fast"],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512vl", "-mavx512dq", "-mavx512bw", "-mfma", "-mprefer-vector-width=512"],
}
MSVC_FLAGS = {"": ["/O2", "/std:c11"], "avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
# Windows aligns the stack to 16 bytes, and GCC spills wider vectors to it as if it did better.
MINGW_FLAGS = ["-Wa,-muse-unaligned-vector-move"]


class BuildWithVectorFlags(build_ext):
    """Takes the flags from the compiler in use and from each file's name."""

    def build_extensions(self) -> None:
        compile_files = self.compiler.compile

        def compile_each(sources: list[str], **options) -> list[str]:
            def compile_one(source: str) -> str:
                flags = {"extra_postargs": self.flags(Path(source).stem.rpartition("_")[2])}
                return compile_files([source], **options | flags)[0]

            first = compile_one(sources[0])  # The first call sets the compiler up.
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return [first, *pool.map(compile_one, sources[1:])]

        self.compiler.compile = compile_each
        super().build_extensions()

    def flags(self, unit: str) -> list[str]:
        kind = self.compiler.compiler_type
        table = MSVC_FLAGS if kind == "msvc" else GCC_FLAGS
        is_x86 = any(name in self.plat_name for name in ("x86_64", "amd64", "universal2"))
        if unit not in table or not is_x86:
            return table[""]
        return table[""] + table[unit] + MINGW_FLAGS * (kind in ("mingw32", "cygwin"))


setup(
    ext_modules=[
        Extension(
            ".".join([*module.parent.parts, "_kernels"]),
            sources=[
                source.as_posix()
                for source in sorted(
                    module.parent.glob("*.c"), key=lambda path: (path != module, path)
                )
            ],
            depends=sorted(header.as_posix() for header in PACKAGE.rglob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            optional=True,
        )
        for module in sorted(PACKAGE.rglob("module.c"))
    ],
    cmdclass={"build_ext": BuildWithVectorFlags},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
