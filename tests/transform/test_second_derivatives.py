"""A learnable frame's second derivatives are as good in float32 as rounding allows."""

import pytest
import torch

from qdwt import QDWT


def hessian_times(direction, kernels, x):
    layer = QDWT(2, "frame", learnable=True, dtype=x.dtype)
    layer.kernels.data.copy_(kernels)
    (gradient,) = torch.autograd.grad(layer(x).flatten().pow(4).sum(), layer.kernels, create_graph=True)
    return torch.autograd.grad((gradient * direction).sum(), layer.kernels)[0]


@pytest.mark.parametrize("spread", [0, 0.01, 0.02, 0.1])
def test_float32_agrees_with_float64(spread):
    (direction, kernels), x = torch.randn(2, 7, 17, 17), torch.randn(16, 24)
    single, double = (hessian_times(direction, spread * kernels, images) for images in (x, x.double()))
    assert (single - double).norm() < 5e-3 * double.norm()
