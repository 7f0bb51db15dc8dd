import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw
from skimage import data

from qdwt.denoising import estimate_sigma

PHOTO = torch.from_numpy(data.chelsea()).permute(2, 0, 1) / 255


def test_one_estimate_for_each_image(device):
    sigma = torch.tensor([5, 15, 50], device=device) / 255
    x = PHOTO.to(device) + sigma.view(3, 1, 1, 1) * torch.randn(3, *PHOTO.shape, device=device)
    torch.testing.assert_close(estimate_sigma(x), sigma, rtol=0.05, atol=0)
    assert estimate_sigma(x[0]).shape == estimate_sigma(x[0, 0]).shape == ()


@pytest.mark.parametrize("shape", [(400, 400), (1, 40000), (20000, 3), (1500, 1500)])
def test_unbiased_on_pure_noise(shape):
    assert estimate_sigma(torch.randn(shape)).item() == pytest.approx(1, rel=0.04)


def test_black_bars_and_blown_highlights_are_ignored():
    x = (PHOTO + 0.05 * torch.randn_like(PHOTO)).clamp(0, 1)
    x[:, :80], x[:, -80:] = 0, 1
    assert estimate_sigma(x).item() == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize("value", [0.5, -9999, torch.nan])
def test_a_frame_of_any_value_is_ignored(value):
    x = torch.full((3, 400, 500), float(value))
    x[:, 131:281, 157:357] = PHOTO[:, :150, :200] + 0.05 * torch.randn(3, 150, 200)
    assert estimate_sigma(x).item() == pytest.approx(0.05, rel=0.05)


def test_scattered_missing_pixels_are_ignored():
    x = (PHOTO + 0.05 * torch.randn_like(PHOTO)).masked_fill(torch.rand(PHOTO.shape) < 0.2, torch.inf)
    assert estimate_sigma(x).item() == pytest.approx(0.05, rel=0.08)
    assert estimate_sigma(torch.full((40, 40), torch.nan)) == 0


def test_complex_noise_is_measured_as_torch_measures_it():
    assert estimate_sigma(torch.randn(300, 300, dtype=torch.complex64)).item() == pytest.approx(1, rel=0.04)


def test_a_page_of_text_is_clean():
    page = Image.new("L", (300, 200), 230)
    ImageDraw.Draw(page).multiline_text((4, 4), "The quick brown fox jumps over the lazy dog, twice.\n" * 13)
    assert estimate_sigma(torch.from_numpy(np.array(page)) / 255) == 0


def test_clean_images_have_next_to_no_noise():
    assert estimate_sigma(PHOTO) < 1 / 255
    assert estimate_sigma(torch.full((20, 20), 0.3)) == 0
    assert estimate_sigma(torch.from_numpy(data.checkerboard()) / 255) < 1e-6
