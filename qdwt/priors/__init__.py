"""Penalties for inverse problems."""

from qdwt.priors.wavelet import WaveletPrior

__all__ = ["WaveletPrior"]
