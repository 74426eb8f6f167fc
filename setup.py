"""The C extension. It is optional: without a compiler, minsurf installs and runs on NumPy."""

import sys
from pathlib import Path

from setuptools import Extension, setup

NATIVE = Path("minsurf_cli/solvers/native")

# The two -fno flags let square roots and selections vectorise. Nothing here changes a result,
# and with contraction off every processor rounds alike.
GCC_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-wrapv"]

setup(
    ext_modules=[
        Extension(
            "minsurf_cli.solvers.native._kernels",
            sources=[(NATIVE / "module.c").as_posix()],
            depends=sorted(header.as_posix() for header in NATIVE.glob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["/O2", "/std:c11"] if sys.platform == "win32" else GCC_FLAGS,
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
