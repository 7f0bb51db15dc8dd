"""`MagnitudeLoss` against its definition, and its tolerance of shifts. test_blocks.py has what all blocks must do."""

import pytest
import skimage
import torch
from torch.nn import functional as F
from torch.testing import assert_close

import qdwt
from qdwt.nn import MagnitudeLoss

both_wavelets = pytest.mark.parametrize("wavelet", ["complex", "compact-complex"])


@both_wavelets
def test_the_definition_and_the_reductions(wavelet, mode):
    (x, y), layer = torch.rand(2, 2, 3, 16, 24, dtype=torch.float64), qdwt.QDWT(3, wavelet, mode=mode)
    ours, theirs = layer(x - 0.5), layer(y)
    sums = layer.crop_margin((ours - theirs).low, -1, (16, 24)).abs().sum((-2, -1))
    for level, band in enumerate(ours.map(lambda a, b: a.abs() - b.abs(), theirs).bands):
        sums += layer.crop_margin(band, level, (16, 24)).abs().sum((-3, -2, -1))
    for reduction, expected in {"sum": sums.sum(), "none": sums / (16 * 24), "mean": sums.mean() / (16 * 24)}.items():
        assert_close(MagnitudeLoss(wavelet, mode=mode, reduction=reduction)(x - 0.5, y), expected)


@both_wavelets
def test_equal_images_give_no_loss_and_no_gradient(wavelet):
    for x in (torch.rand(3, 17, 20), torch.zeros(3, 17, 20)):
        loss = MagnitudeLoss(wavelet)(x.requires_grad_(), x.detach())
        assert loss == 0
        assert not torch.autograd.grad(loss, x)[0].any()


@both_wavelets
def test_it_prefers_a_sharp_image_that_is_shifted_to_a_blurred_one_in_place(wavelet):
    """L1 prefers the blurred one, which is why it teaches a network to blur."""
    target = torch.tensor(skimage.data.camera()[None, 128:256, 192:320] / 255)
    shifted, blurred = target.roll((1, 1), (1, 2)), F.avg_pool2d(F.pad(target, (2,) * 4, "circular"), 5, 1)
    assert F.l1_loss(blurred, target) < F.l1_loss(shifted, target)
    assert MagnitudeLoss(wavelet)(shifted, target) < MagnitudeLoss(wavelet)(blurred, target)


def test_a_larger_misalignment_forgives_a_larger_shift():
    blobs = F.interpolate(torch.rand(1, 1, 8, 8), 64, mode="bicubic")
    losses = [MagnitudeLoss(misalignment=pixels) for pixels in (0, 1, 2, 3, 4)]
    assert [loss.transform.levels for loss in losses] == [1, 2, 3, 4, 4]
    relative = [loss(blobs.roll(4, -1), blobs) / loss(blobs.mean().expand_as(blobs), blobs) for loss in losses]
    assert relative[4] < 0.7 * relative[1]


def test_repr():
    expected = "MagnitudeLoss(wavelet='complex', misalignment=4, mode='periodic', reduction='sum')"
    assert repr(MagnitudeLoss(misalignment=4, reduction="sum")) == expected


X = torch.zeros(2, 4, 6)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MagnitudeLoss("frame"), ValueError, "'frame'.*use 'complex'"),
        (lambda: MagnitudeLoss(misalignment=-1), ValueError, "misalignment.*zero or more"),
        (lambda: MagnitudeLoss(misalignment=100), ValueError, "at most 64"),
        (lambda: MagnitudeLoss(misalignment=(2, 2)), TypeError, "misalignment.*number"),
        (lambda: MagnitudeLoss()(X, X[:1]), ValueError, "one shape"),
        (lambda: MagnitudeLoss()(X * 1j, X), TypeError, "real images.*as channels"),
    ],
)
def test_refusals_name_the_remedy(call, error, message):
    with pytest.raises(error, match=message):
        call()
