"""Directional wavelets with dyadic quincunx subsampling (Yin and Daubechies), for PyTorch.

Names are imported on first use, so that `qdwt --help` and the numpy stage do not wait for torch.
"""

import lazy_loader

from qdwt import _loading

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # the names are in __init__.pyi

_loading.register_with_torch()
