"""`torch.fx.symbolic_trace` sees each layer, block and function as one call."""

import pickle

import pytest
import torch
from torch import fx, nn
from torch.testing import assert_close

import qdwt
from qdwt import IQDWT, QDWT

BLOCKS = [
    qdwt.nn.Downsample,
    qdwt.nn.Upsample,
    qdwt.nn.WaveletPool2d,
    lambda: qdwt.nn.WaveletConv2d(7, stride=2),
    lambda: qdwt.nn.Scattering(2),
    lambda: nn.Sequential(layer := QDWT(2, "compact", learnable=True), IQDWT(layer)),
]


class Methods(nn.Module):
    def __init__(self, wavelet):
        super().__init__()
        self.layer, self.loss = QDWT(2, wavelet), qdwt.nn.WaveletLoss()

    def forward(self, x):
        low, bands = coeffs = self.layer(x)
        halved = self.layer.inverse((low / 2, bands), size=x.shape[-2:])
        blurred = qdwt.reconstruct(qdwt.decompose(x, 1).select(levels=[], low=True))
        return halved, self.layer.adjoint(coeffs), self.loss(blurred, x), bands[0], coeffs.low, self.layer.lowpass(x)


@pytest.mark.parametrize("make", BLOCKS)
@pytest.mark.parametrize("is_root", [False, True])
def test_a_block_is_traced(make, is_root):
    model = make() if is_root else nn.Sequential(nn.ReLU(), make())
    traced = fx.symbolic_trace(model)
    assert list(map(id, traced.parameters())) == list(map(id, model.parameters()))
    for size in (9, 12), (16, 5):
        x = torch.randn(2, 7, *size)
        assert_close(traced(x), model(x))


@pytest.mark.parametrize("wavelet", ["frame", "compact-complex"])
def test_methods_and_functions_are_traced(wavelet):
    model, x = Methods(wavelet), torch.rand(2, 3, 9, 12)
    traced = fx.symbolic_trace(model)
    assert_close(traced(x), model(x))
    assert_close(pickle.loads(pickle.dumps(traced))(x), model(x))


def test_a_layer_alone_is_traced():
    layer, x = QDWT(2), torch.rand(9, 12)
    assert_close(fx.symbolic_trace(layer)(x).flatten(), layer(x).flatten())
