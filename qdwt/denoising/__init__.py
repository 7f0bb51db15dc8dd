"""Removing noise from images."""

from qdwt.denoising.calibration import estimate_noise
from qdwt.denoising.denoiser import Denoiser, denoise
from qdwt.denoising.estimate.noise_model import NoiseModel
from qdwt.denoising.estimate.white import estimate_sigma

__all__ = ["Denoiser", "NoiseModel", "denoise", "estimate_noise", "estimate_sigma"]
