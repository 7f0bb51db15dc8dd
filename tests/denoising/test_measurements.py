"""Blind denoising of scientific images, whose true values are known."""

import numpy as np
import pytest
import torch

from qdwt.denoising import denoise
from qdwt.denoising.estimate.outliers import find_outliers
from scripts.benchmark_photometry import cases
from tests.denoising.pictures import PHOTO, noisy


@pytest.mark.parametrize(("channels", "blur"), [(1, 0), (1, 3), (3, 1)])
def test_bright_points_leave_no_pits_and_no_noise(channels, blur):
    lowest, error, _, flux = cases.bright_points(denoise, channels, blur).values()
    assert lowest > -4
    assert error < 0.15
    assert flux == pytest.approx(1, abs=1e-3)


def test_faint_stars_keep_their_flux():
    assert 0.9 < min(cases.faint_stars(denoise, frames=2).values()) < 1.15


def test_cells_keep_their_response():
    assert list(cases.flashing_cells(denoise).values()) == pytest.approx([1], abs=0.1)


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle(looks):
    gain, brightness = cases.speckle(denoise, looks).values()
    assert gain > 2
    assert brightness == pytest.approx(1, abs=0.02)


def test_a_hot_pixel_goes_unless_it_may_be_a_star():
    in_colour, in_grey = cases.hot_pixels(denoise).values()
    assert in_colour < 0.25
    assert in_grey > 0.85


def test_coloured_spots_keep_their_colour():
    assert min(cases.coloured_spots(denoise).values()) > 0.85


def test_a_flat_channel_stays_flat():
    assert cases.flat_channel(denoise)["greatest change of green, in levels"] == 0


def test_jpeg_artefacts_are_reduced():
    assert min(cases.jpeg(denoise).values()) > 0.6


def test_a_photo_has_no_outliers():
    x, whole = torch.stack([PHOTO, noisy(PHOTO)]), slice(0, 128)
    outliers = find_outliers(x)
    assert outliers.background is None
    assert (outliers.repair(x, whole, whole) != x).float().mean() < 1e-4


@pytest.mark.parametrize("sigma", [None, 1.0])
@pytest.mark.parametrize("height", [300, -1e6])
def test_gradients_are_finite_beside_a_peak_or_a_pit(sigma, height):
    x = torch.randn(48, 48)
    x[20, 20] = height
    result = denoise(x.requires_grad_(), sigma)
    np.testing.assert_allclose(result[20, 20].item(), height, rtol=0.03)
    assert torch.autograd.grad(result.sum(), x)[0].isfinite().all()
