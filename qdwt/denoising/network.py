"""The names under which pickled models refer to the classes of `legacy.py` and `unet.py`."""

from qdwt.denoising.convolution import Conv as _Conv
from qdwt.denoising.legacy import Version1Network as Network
from qdwt.denoising.legacy import Version1UNet as UNet
from qdwt.denoising.unet import Residual as _Block
from qdwt.denoising.unet import Stage as _Level

__all__ = ["Network", "UNet", "_Block", "_Conv", "_Level"]
