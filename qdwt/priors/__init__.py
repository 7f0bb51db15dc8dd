"""Penalties for inverse problems."""

from qdwt.priors.learned import LearnedPrior
from qdwt.priors.wavelet import WaveletPrior

__all__ = ["LearnedPrior", "WaveletPrior"]
