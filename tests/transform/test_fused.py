import numpy as np
import pytest
import torch
from torch.testing import assert_close

from qdwt import QDWT
from qdwt.transform import fused

pytestmark = pytest.mark.skipif(fused.kernel is None, reason="the fused kernel is not built")


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_equals_plain_torch(wavelet, dtype, seed, monkeypatch):
    rng, unit = np.random.default_rng(seed), 4 if wavelet == "frame" else 8
    x = torch.randn(rng.integers(1, 4), *unit * rng.integers(1, 40, 2), dtype=dtype, requires_grad=True)

    def run():
        layer = QDWT(2, wavelet)
        coeffs = layer(x)
        y = layer.inverse(coeffs.map(torch.sin))
        return coeffs.flatten(), y, *torch.autograd.grad(y.square().sum(), x)

    with_kernel = run()
    monkeypatch.setattr(fused, "kernel", None)
    assert_close(with_kernel, run(), rtol=0, atol=500 * torch.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(1, 32), (2, 34), (3, 36), (7, 130), (8, 64), (6, 33)])
def test_the_packed_inverse_fft_equals_numpys(shape):
    x = np.random.default_rng(0).normal(size=(2, *shape))
    np.testing.assert_allclose(fused.to_space(torch.tensor(np.fft.rfft2(x)).contiguous(), shape[1]), x, atol=1e-13)


def test_the_kernel_is_chosen_and_leaves_its_inputs_alone(monkeypatch):
    calls, layer, x = [], QDWT(2, "orthonormal"), torch.rand(64, 256)
    monkeypatch.setattr(fused, "_call", lambda name, *args, call=fused._call: (calls.append(name), call(name, *args)))
    before, coeffs = x.clone(), layer(x)
    vector = coeffs.flatten()
    layer.inverse(coeffs)
    assert calls.count("fold") == 4
    assert x.equal(before)
    assert coeffs.flatten().equal(vector)
