"""The C extensions. They are optional: without a compiler, minsurf installs and runs on NumPy."""

import sys
from pathlib import Path

from setuptools import Extension, setup

PACKAGE = Path("minsurf_cli")

# The two -fno flags let square roots and selections vectorise. Nothing here changes a result,
# and with contraction off every processor rounds alike.
GCC_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-wrapv"]

setup(
    ext_modules=[
        Extension(
            ".".join([*source.parent.parts, "_kernels"]),
            sources=[source.as_posix()],
            depends=sorted(header.as_posix() for header in PACKAGE.rglob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["/O2", "/std:c11"] if sys.platform == "win32" else GCC_FLAGS,
            py_limited_api=True,
            optional=True,
        )
        for source in sorted(PACKAGE.rglob("module.c"))
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
