"""What Triton needs from the system at run time, when it builds the extension module that launches its kernels."""

import os
import shutil
import sysconfig
from pathlib import Path

#: By the type of device: the language, the variable that names its compiler, and the compilers that Triton looks for.
_COMPILERS = {"cuda": ("C", "CC", ("gcc", "clang", "cl")), "xpu": ("C++", "CXX", ("icpx", "clang++", "g++", "cl"))}


def missing(device_type: str) -> str:
    """What this system lacks and how to get it, or nothing."""
    language, variable, names = _COMPILERS.get(device_type, _COMPILERS["cuda"])
    if (named := os.environ.get(variable)) is not None:
        if not shutil.which(named):
            return f"Triton needs a {language} compiler, and {variable}={named!r} names none; correct or unset it"
    elif not any(map(shutil.which, names)):
        return f"Triton needs a {language} compiler, and none is on the PATH; install one, or name it in {variable}"
    scheme = sysconfig.get_default_scheme().replace("posix_local", "posix_prefix")  # as Triton does, for Debian
    folder = sysconfig.get_paths(scheme)["include"]
    if not Path(folder, "Python.h").exists():
        return f"Triton needs Python.h, which is not in {folder}; install Python's headers (python3-dev on Debian)"
    return ""
