"""Blocks for networks, built on the transform. They take tensors and give tensors, like torch's own modules."""

from qdwt.nn.convolution import WaveletConv2d
from qdwt.nn.loss import WaveletLoss
from qdwt.nn.magnitude_loss import MagnitudeLoss
from qdwt.nn.pooling import WaveletPool2d
from qdwt.nn.resampling import Downsample, Upsample
from qdwt.nn.scattering import Scattering

__all__ = ["Downsample", "MagnitudeLoss", "Scattering", "Upsample", "WaveletConv2d", "WaveletLoss", "WaveletPool2d"]
