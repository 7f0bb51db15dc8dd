"""Missing pixels, frames, grey stored as RGB, and borders."""

import numpy as np
import pytest
import torch
from torch.nn import functional as F

from qdwt.denoising import denoise
from qdwt.denoising.estimate.tones import find_tones
from qdwt.denoising.tiling.borders import make_periodic
from tests.denoising.pictures import GREY, PHOTO, SIGMA, noisy, psnr

blind_or_not = pytest.mark.parametrize("sigma", [None, SIGMA], ids=["blind", "given"])


@blind_or_not
def test_missing_pixels_come_back_and_their_neighbours_are_cleaned(method, sigma):
    clean = PHOTO[:, :64, :64]
    whole = noisy(clean)
    x = whole.clone()
    x[:, 20:40, 30:50], x[0, 5, 5], x[1, 9, 60] = torch.nan, torch.inf, -torch.inf
    x[:, torch.rand(64, 64) < 0.03] = torch.nan
    known = x.isfinite()
    result = denoise(x.requires_grad_(), sigma, method)
    torch.testing.assert_close(result[~known], x[~known], equal_nan=True)
    near = known & (F.max_pool2d(1.0 * ~known, 3, 1, 1) > 0)
    assert psnr(result[near], clean[near]) > psnr(denoise(whole, sigma, method)[near], clean[near]) - 1
    assert torch.autograd.grad(result[known].sum(), x)[0].isfinite().all()


@blind_or_not
def test_a_wholly_missing_image_leaves_the_others_alone(method, sigma):
    x = noisy(PHOTO[:, :32, :32])
    result = denoise(torch.stack([x * torch.nan, x]), sigma, method)
    assert result[0].isnan().all()
    torch.testing.assert_close(result[1], denoise(x, sigma, method), atol=1e-4, rtol=0)


@pytest.mark.parametrize("value", [0.4, 1.5])
def test_a_frame_stays_and_does_not_hide_the_noise(method, value):
    x = noisy(GREY)
    framed = F.pad(x, (37, 27, 21, 43), value=value)
    result = denoise(framed, method=method)
    inside = result[:, 21:-43, 37:-27]
    assert torch.equal(result, F.pad(inside, (37, 27, 21, 43), value=value))
    assert psnr(inside, GREY) > psnr(denoise(x, method=method), GREY) - 0.5


def scanned(grey):
    x = grey.repeat(3, 1, 1)
    x[0, 10, 10] += 1 / 255
    return x


def sepia(grey):
    return (255 * torch.cat([0.1 + 1.3 * grey - 0.2 * grey**2, grey, 0.7 * grey + 0.2 * grey**2])).round() / 255


@blind_or_not
@pytest.mark.parametrize("tone", [scanned, sepia])
def test_grey_or_toned_rgb_is_cleaned_as_well_as_grey(method, sigma, tone):
    clean = GREY[:, :64, :96]
    x = noisy(clean)
    assert (
        psnr(denoise(tone(x), sigma, method), tone(clean)) > psnr(tone(denoise(x, sigma, method)), tone(clean)) - 0.15
    )


@blind_or_not
def test_grey_stays_grey_beside_a_colour_image(method, sigma):
    grey, colour = noisy(GREY[:, :32, :32]), noisy(PHOTO[:, :32, :32])
    result = denoise(torch.stack([grey.expand(3, -1, -1), colour]), sigma, method)
    torch.testing.assert_close(result[0], denoise(grey, sigma, method).expand(3, -1, -1), atol=1e-4, rtol=0)
    torch.testing.assert_close(result[1], denoise(colour, sigma, method), atol=1e-4, rtol=0)


@pytest.mark.parametrize("sigma", [None, torch.full((3, 1, 1, 1), SIGMA)])
def test_colour_is_not_taken_for_a_tone(sigma):
    x = torch.stack([PHOTO, noisy(PHOTO), noisy(GREY.expand(3, -1, -1))])
    assert not find_tones(x, sigma).toned.any()


@pytest.mark.slow
@pytest.mark.parametrize("bend", [0, 0.8])
def test_the_outer_pixels_keep_at_most_twice_the_inner_error(method, bend):
    y, x = torch.meshgrid(*[torch.linspace(0, 1, 192)] * 2, indexing="ij")
    clean = (0.2 * x + 0.3 * y + bend * x * y).expand(6, 1, -1, -1)
    errors = (denoise(noisy(clean), SIGMA, method) - clean).square().mean((0, 1))
    outer = F.pad(torch.zeros(188, 188), (2, 2, 2, 2), value=1) > 0
    assert errors[outer].mean().sqrt() < 2 * errors[16:-16, 16:-16].mean().sqrt()


def test_make_periodic_solves_moisans_equation():
    x = torch.rand(9, 14, dtype=torch.float64)
    smooth = (x - make_periodic(x, strip=1)).numpy()
    steps = np.zeros((9, 14))
    steps[[0, -1]] += np.outer([1, -1], (x[-1] - x[0]).numpy())
    steps[:, [0, -1]] += np.outer((x[:, -1] - x[:, 0]).numpy(), [1, -1])
    laplacian = sum(np.roll(smooth, shift, axis) for shift in (1, -1) for axis in (0, 1)) - 4 * smooth
    np.testing.assert_allclose(laplacian, steps, atol=1e-12)
    assert abs(smooth.mean()) < 1e-12
