"""The optional CPU kernel. Where it cannot be compiled, qdwt installs without it and uses plain torch."""

import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("qdwt/transform/engines/kernel")
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free-threaded Python has no limited API

if sys.platform == "win32":
    COMPILE, LINK = ["/std:c++17", "/utf-8", "/permissive-"], []
else:  # Python's own flags ask for -fwrapv, which slows index arithmetic
    COMPILE = ["-std=c++17", "-O3", "-g0", "-fno-wrapv", "-fno-strict-aliasing", "-ffp-contract=fast", "-pthread"]
    COMPILE += ["-fvisibility=hidden"]
    LINK = ["-pthread"]


def files(folder: Path, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in folder.glob(pattern))


setup(
    ext_modules=[
        Extension(
            "qdwt.transform._fused",
            files(KERNEL, "*.cpp"),
            depends=files(KERNEL, "*.h"),
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
            extra_compile_args=COMPILE,
            extra_link_args=LINK,
            py_limited_api=STABLE_ABI,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
