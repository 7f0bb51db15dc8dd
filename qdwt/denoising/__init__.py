"""Removing noise from images."""

from qdwt.denoising.denoiser import Denoiser, denoise
from qdwt.denoising.estimate.white import estimate_sigma

__all__ = ["Denoiser", "denoise", "estimate_sigma"]
