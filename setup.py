"""The optional CPU kernel. Where it cannot be compiled, qdwt installs without it and uses plain torch."""

import sys

from setuptools import Extension, setup

OPENMP = ["-fopenmp"] if sys.platform == "linux" else []  # where torch's own runtime is the compiler's, and is shared

setup(
    ext_modules=[
        Extension(
            "qdwt.transform._fused",
            ["qdwt/transform/_fused.cpp"],
            extra_compile_args=["/std:c++17"] if sys.platform == "win32" else ["-std=c++17", "-O3", "-g0", *OPENMP],
            extra_link_args=OPENMP,
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
