"""Where pickles of qdwt 0.3 look for `WaveletPrior`."""

from qdwt.priors import WaveletPrior

__all__ = ["WaveletPrior"]
