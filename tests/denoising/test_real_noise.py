"""With no sigma, on noise that is made here, and not by the models that the denoiser was trained on."""

import io

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

from qdwt.denoising import denoise, estimate_sigma, memory
from tests.denoising.pictures import GREY, PHOTO, SIGMA, noisy, psnr


def photons(clean):
    return torch.poisson(40 * clean) / 40


def blurred(clean):
    return clean + 0.12 * torch.from_numpy(gaussian_filter(torch.randn_like(clean).numpy(), (0, 0.7, 0.7)))


def unequal(clean):
    return clean + torch.tensor([0.08, 0.03, 0.12]).view(3, 1, 1) * torch.randn_like(clean)


def jpeg(clean):
    pixels = (255 * noisy(clean, 15 / 255).clamp(0, 1)).round().byte().permute(1, 2, 0).numpy()
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=80)
    return torch.from_numpy(np.array(Image.open(file))).permute(2, 0, 1) / 255


@pytest.mark.parametrize(
    ("spoil", "clean", "gain"), [(photons, GREY**2, 7), (blurred, PHOTO, 4), (unequal, PHOTO, 9), (jpeg, PHOTO, 3)]
)
def test_noise_that_is_not_white_is_found(spoil, clean, gain):
    x = spoil(clean)
    found = psnr(denoise(x), clean)
    assert found > psnr(x, clean) + gain
    assert found > psnr(denoise(x, estimate_sigma(x)), clean) + 0.5


@pytest.mark.parametrize("clean", [GREY, PHOTO], ids=["grey", "colour"])
def test_white_noise_is_found_nearly_as_well_as_told(clean):
    x = noisy(clean)
    assert psnr(denoise(x), clean) > psnr(denoise(x, SIGMA), clean) - 0.3


@pytest.mark.parametrize("clean", [GREY, PHOTO], ids=["grey", "colour"])
@pytest.mark.parametrize(("peak", "gain"), [(2, 1), (8, 1), (8, 0.37), (30, 1)])
def test_photon_counts_keep_their_total(clean, peak, gain):
    counts = gain * torch.poisson(peak * clean**2)
    assert denoise(counts).sum().item() == pytest.approx(counts.sum().item(), rel=0.01)


def test_photon_counts_keep_their_total_with_missing_pixels():
    counts = torch.poisson(2 * GREY**2).masked_fill(torch.rand_like(GREY) < 0.005, torch.nan)
    assert denoise(counts).nansum().item() == pytest.approx(counts.nansum().item(), rel=0.01)


def test_shadows_that_clipping_has_lifted_come_partly_down():
    clean = PHOTO**3
    x, dark = noisy(clean, 0.15).clamp(0, 1), clean < 0.05
    assert abs((denoise(x) - clean)[dark].mean()) < 0.8 * (x - clean)[dark].mean()


@pytest.mark.parametrize(
    "pixels", [data.chelsea()[30:222, 150:342], data.grass()[:192, :192, None]], ids=["fur", "grass"]
)
def test_fine_texture_stays(pixels):
    clean = torch.from_numpy(pixels).permute(2, 0, 1) / 255
    assert psnr(denoise(clean), clean) > 42


def test_a_busy_tile_is_cleaned_as_much_as_it_would_be_in_one_piece(monkeypatch):
    clean = torch.cat([torch.full((128, 256), 0.4), torch.from_numpy(data.grass()[:128, :256]) / 255], dim=1)
    x = noisy(clean, 0.05)
    whole = x - denoise(x)
    monkeypatch.setattr(memory, "TILE", 128)
    for piece, expected in zip((x - denoise(x)).split(128, dim=1), whole.split(128, dim=1), strict=True):
        assert 0 < (piece - expected).std() < 0.05 * expected.std()
