"""What both losses leave out: invalid pixels, and margins. The yardstick is the periodic loss at a size that fits."""

import functools
import itertools
import math

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from qdwt.nn import MagnitudeLoss, WaveletLoss

LOSSES = {
    "frame": WaveletLoss,
    "basis": functools.partial(WaveletLoss, 3, "orthonormal"),
    "compact": functools.partial(WaveletLoss, 3, "compact"),
    "separable": functools.partial(WaveletLoss, 3, "db8"),
    "stationary": functools.partial(WaveletLoss, 2, "compact", decimate=False),
    "magnitudes": MagnitudeLoss,
    "compact magnitudes": functools.partial(MagnitudeLoss, "compact-complex"),
}
every_loss = pytest.mark.parametrize("make", LOSSES.values(), ids=LOSSES)

ROWS, COLUMNS = torch.meshgrid(torch.arange(48.0), torch.arange(64.0), indexing="ij")
HOLE, LEFT = torch.hypot(ROWS - 20, COLUMNS - 30) > 11, COLUMNS < 29


def on_noise(loss, size, mask=None):
    """The loss of white noise, and the root mean square of each pixel's gradient."""
    x = torch.randn(16, *size, requires_grad=True)
    value = loss(x, torch.zeros_like(x), mask=mask)
    return value.item(), torch.autograd.grad(value, x)[0].square().mean(0).sqrt()


@every_loss
def test_white_noise_costs_the_same_at_any_size_in_any_mode(make):
    expected, _ = on_noise(make(), (48, 64))
    for mode, size in itertools.product(["periodic", "symmetric", "zero"], [(32, 32), (33, 35)]):
        value, gradient = on_noise(make(mode=mode), size)
        assert value == pytest.approx(expected, rel=0.12)
        for edge in (gradient[0], gradient[-1], gradient[:, 0], gradient[:, -1]):
            assert 0.4 < edge.mean() / gradient[10:22, 10:22].mean() < 2
    for mask in (HOLE, LEFT):
        assert on_noise(make(), (48, 64), mask)[0] == pytest.approx(expected, rel=0.12)


@every_loss
def test_invalid_pixels_change_nothing_and_get_no_gradient(make):
    loss, mask = make(mode="symmetric"), torch.rand(2, 1, 13, 18) < 0.7
    pair = torch.rand(2, 2, 3, 13, 18, requires_grad=True)
    results = []
    for junk in (0.0, 1e30, math.inf, math.nan):
        spoilt = torch.where(mask, pair, junk).detach().requires_grad_()
        value = loss(*spoilt, mask=mask)
        results.append((value, *torch.autograd.grad(value, spoilt)))
        assert_close(results[-1], results[0], rtol=0, atol=0)
    assert results[0][1].ne(0).equal(mask.expand_as(pair))
    assert_close(loss(*pair, mask=torch.tensor(True)), loss(*pair))


@every_loss
@pytest.mark.parametrize("mask", [HOLE, LEFT, (ROWS * 7 + COLUMNS**2) % 5 == 0], ids=["hole", "left", "scattered"])
def test_the_mask_has_no_edge(make, mask):
    loss, blank = make(), torch.zeros(48, 64)
    assert_close(loss(blank + 3, blank + 2, mask=mask), loss(blank + 3, blank + 2), rtol=1e-3, atol=0)


def test_a_smooth_error_stays_smooth_at_the_edge_of_the_mask():
    loss, error = WaveletLoss(low_weight=0), 1 + 0.3 * torch.sin(COLUMNS * math.pi / 32)
    for mask in (HOLE, LEFT):
        assert loss(error, 0 * error, mask=mask) < 0.2 * loss(error * mask, 0 * error)


@pytest.mark.parametrize("make", [WaveletLoss, MagnitudeLoss])
def test_the_mean_is_over_valid_pixels(make):
    x, y = torch.rand(2, 3, 2, 48, 64)
    mask = torch.stack([HOLE, LEFT, LEFT & ~LEFT])[:, None]
    each, total, mean = (make(reduction=reduction)(x, y, mask=mask) for reduction in ("none", "sum", "mean"))
    assert_close(each[1, 0], make()(x[1, 0], y[1, 0], mask=LEFT))
    assert each[2].tolist() == [0, 0]
    assert_close(total, (each * mask.sum((2, 3))).sum())
    assert_close(mean, total / (2 * mask.sum()))

    nothing = make()(unknown := torch.full_like(x, math.nan).requires_grad_(), y, mask=mask[2])
    assert nothing == 0
    assert torch.autograd.grad(nothing, unknown)[0].eq(0).all()


def test_complex_images_and_derivatives():
    x, y = torch.randn(2, 6, 7, dtype=torch.complex128)
    loss = functools.partial(WaveletLoss(2), mask=torch.rand(6, 7) < 0.7)
    assert_close(loss(1j * x, 1j * y), loss(x, y))
    assert torch.autograd.gradcheck(loss, (x.requires_grad_(), y), fast_mode=True)


@pytest.mark.parametrize("wavelet", ["compact", "orthonormal", "complex"])
def test_the_stationary_loss_is_the_mean_over_all_shifts(wavelet):
    x, y = torch.rand(2, 16, 24, dtype=torch.float64)
    shifted = [torch.stack([z.roll(shift, (0, 1)) for shift in itertools.product(range(8), repeat=2)]) for z in (x, y)]
    options = {"level_weights": [1, 3], "direction_weights": range(6), "low_weight": 2}
    assert_close(WaveletLoss(2, wavelet, decimate=False, **options)(x, y), WaveletLoss(2, wavelet, **options)(*shifted))


class Masked(nn.Module):
    def __init__(self):
        super().__init__()
        self.loss = WaveletLoss(1, "compact", mode="zero")

    def forward(self, x, y):
        return self.loss(x, y, mask=y.isfinite())


def pair(*size):
    x, y = torch.rand(2, 2, 3, *size)
    return x, y.where(y < 0.8, math.nan)


def exported(model):
    sides = {2: torch.export.Dim("height", min=8), 3: torch.export.Dim("width", min=8)}
    return torch.export.export(model, pair(13, 18), dynamic_shapes=[sides, sides], strict=False).module()


@pytest.mark.skipif(torch.__version__ < "2.7", reason="a dynamic size; see docs/installing.md")
@pytest.mark.parametrize("record", [torch.fx.symbolic_trace, pytest.param(exported, marks=pytest.mark.slow)])
def test_a_graph_takes_any_size(record):
    model = Masked()
    graph = record(model)
    for inputs in (pair(13, 18), pair(24, 21)):
        assert_close(graph(*inputs), model(*inputs))


@pytest.mark.parametrize(
    ("mask", "error", "message"),
    [
        (torch.ones(4, 6), TypeError, "boolean.*float32"),
        (torch.ones(4, 6).bool().numpy(), TypeError, "boolean.*ndarray"),
        (torch.ones(4, 5).bool(), ValueError, r"\(1, 4, 6\), got \(4, 5\)"),
        (torch.ones(2, 4, 6).bool(), ValueError, r"\(1, 4, 6\), got \(2, 4, 6\)"),
    ],
)
def test_refusals_name_the_remedy(mask, error, message):
    with pytest.raises(error, match=message):
        WaveletLoss()(torch.zeros(1, 4, 6), torch.zeros(1, 4, 6), mask=mask)
