"""`torchinfo.summary` of models whose modules take or return `Coefficients`."""

import subprocess
import sys

import pytest
import torch
from torch import nn

import qdwt
from qdwt import IQDWT, QDWT

torchinfo = pytest.importorskip("torchinfo")

X = torch.zeros(2, 3, 16, 16)
COLUMNS = ["input_size", "output_size", "num_params", "kernel_size", "mult_adds"]


class RoundTrip(nn.Module):
    def __init__(self, *args, **kwargs):
        super().__init__()
        self.layer = QDWT(*args, **kwargs)

    def forward(self, x):
        return self.layer.inverse(self.layer(x))


MODELS = {
    "sequence": lambda: nn.Sequential(QDWT(2), IQDWT(QDWT(2))),
    "learnable": lambda: RoundTrip(2, learnable=True),
    "complex": lambda: RoundTrip(2, "complex"),
    "compact": lambda: RoundTrip(2, "compact", learnable=True),
    "resampling": lambda: nn.Sequential(qdwt.nn.Downsample(), qdwt.nn.Upsample()),
    "convolution": lambda: qdwt.nn.WaveletConv2d(3),
    "pooling": qdwt.nn.WaveletPool2d,
    "scattering": qdwt.nn.Scattering,
}


@pytest.mark.parametrize("name", MODELS)
def test_the_summary_has_the_models_sizes(name):
    model = nn.Sequential(nn.Conv2d(3, 3, 1), MODELS[name]())
    summary = torchinfo.summary(model, tuple(X.shape), depth=9, col_names=COLUMNS, device="cpu", verbose=0)
    assert summary.summary_list[0].output_size == list(model(X).shape)
    assert summary.total_params == sum(parameter.numel() for parameter in model.parameters())
    assert type(model[1]).__name__ in str(summary)


def test_coefficients_count_as_one_vector_for_each_image():
    layer, count = QDWT(2), 6 * 8 * 8 + 7 * 4 * 4
    assert torchinfo.summary(layer, input_data=X, verbose=0).summary_list[0].output_size == [2, 3, count]
    assert torchinfo.summary(IQDWT(layer), input_data=[layer(X)], verbose=0).summary_list[0].input_size == [2, 3, count]


@pytest.mark.slow
def test_torchinfo_may_be_imported_later():
    program = "import qdwt; layer = qdwt.QDWT(1); import torchinfo; torchinfo.summary(layer, (1, 8, 8), verbose=0)"
    subprocess.run([sys.executable, "-c", program], check=True)
