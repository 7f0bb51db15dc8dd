"""The optional native modules. Where they cannot be compiled, qdwt installs without them, and is only slower."""

import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free-threaded Python has no limited API

if sys.platform == "win32":
    COMPILE, LINK, TRANSFORM = ["/std:c++17", "/utf-8", "/permissive-"], [], []
else:
    COMPILE, LINK = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-pthread"], ["-pthread"]
    TRANSFORM = ["-fno-wrapv", "-fno-strict-aliasing", "-ffp-contract=fast"]


def files(folder: str, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path(folder).glob(pattern))


def extension(name: str, folder: str, flags: list[str]) -> Extension:
    return Extension(
        name,
        files(folder, "*.cpp"),
        include_dirs=["qdwt"],
        depends=files(folder, "**/*.h") + files("qdwt/_native", "*.h"),
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        extra_compile_args=COMPILE + flags,
        extra_link_args=LINK,
        py_limited_api=STABLE_ABI,
        optional=True,
    )


setup(
    ext_modules=[
        extension("qdwt.transform._fused", "qdwt/transform/fourier/cpu/kernel", TRANSFORM),
        extension("qdwt.transform._compact", "qdwt/transform/compact/cpu/kernel", TRANSFORM),
        extension("qdwt.denoising._winograd", "qdwt/denoising/kernel", TRANSFORM),
        extension("qdwt.priors._penalty", "qdwt/priors/kernel", TRANSFORM),
        extension("qdwt.codec._kernel", "qdwt/codec/kernel", []),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
