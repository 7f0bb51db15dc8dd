"""The C++ convolution against torch's in double precision."""

import numpy as np
import pytest
import torch
from torch.nn import functional as F

from qdwt.denoising import convolution, denoise
from qdwt.denoising.convolution import Conv
from tests.denoising.pictures import PHOTO, SIGMA, noisy

pytestmark = pytest.mark.skipif(not convolution.variant, reason="the extension is not built")


@pytest.mark.parametrize("variant", convolution.extension.variants)
def test_random_shapes(variant, monkeypatch):
    monkeypatch.setattr(convolution, "variant", variant)
    monkeypatch.setattr(convolution, "_FEWEST_PIXELS", 1)
    rng = np.random.default_rng(0)
    for _ in range(40):
        batch, inputs, outputs, height, width = rng.integers(1, (4, 40, 40, 24, 24)).tolist()
        conv, x = Conv(inputs, outputs).requires_grad_(False), torch.randn(batch, inputs, height, width)
        conv.weight.normal_(0, inputs**-0.5)
        activate, plus = rng.random() < 0.5, torch.randn(batch, outputs, height, width) if rng.random() < 0.5 else None
        expected = F.conv2d(x.double(), conv.weight.double(), padding=1)
        expected = (F.silu(expected) if activate else expected) + (0 if plus is None else plus)
        with monkeypatch.context() as patch:
            patch.delattr(F, "conv2d")
            torch.testing.assert_close(conv(x, activate=activate, plus=plus).double(), expected, atol=3e-4, rtol=0)


@pytest.mark.parametrize("value", [-1e6, -50, -3, 0, 0.01, 50, 1e6])
def test_the_activation_over_its_range(value):
    conv, x = Conv(1, 1).requires_grad_(False), torch.full((1, 1, 16, 16), float(value))
    conv.weight[0, 0, 1, 1] = 1
    torch.testing.assert_close(conv(x, activate=True), F.silu(x), atol=1e-6, rtol=2e-5)


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_the_denoiser_gives_the_same_without_it(sigma, monkeypatch):
    x = noisy(PHOTO[:, :50, :70])
    fast = denoise(x, sigma)
    monkeypatch.setattr(convolution, "variant", "")
    torch.testing.assert_close(fast, denoise(x, sigma), atol=1e-5, rtol=0)
