"""`across=`: planes that help each other."""

import numpy as np
import pytest
import torch
from skimage import data

from qdwt.denoising import Denoiser, denoise, memory, removal
from tests.denoising.pictures import GREY, PHOTO, SAMPLES, SIGMA, noisy, psnr

STILL = GREY[:, 32:96, 32:96].expand(5, -1, -1, -1)
NARROW = Denoiser(weights=SAMPLES / "weights-v3.safetensors")


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_planes_that_agree_gain_much(method, sigma):
    x = noisy(STILL[:4])
    assert psnr(denoise(x, sigma, method, across=0), STILL[:4]) > psnr(denoise(x, sigma, method), STILL[:4]) + 2


def test_unrelated_planes_lose_nothing():
    photos = data.camera(), data.brick(), data.moon(), data.coins()
    clean = torch.from_numpy(np.stack([photo[100:196, 200:296] for photo in photos]))[:, None] / 255
    x = noisy(clean)
    assert psnr(denoise(x, SIGMA, across=0), clean) > psnr(denoise(x, SIGMA), clean) - 0.05


def test_a_repeated_frame_is_not_taken_for_a_second_measurement():
    x = noisy(STILL[:1])
    assert psnr(denoise(x.repeat(3, 1, 1, 1), SIGMA, across=0), denoise(x, SIGMA)) > 60


def test_a_flash_stays_in_its_frame():
    x, spot = noisy(STILL), np.s_[0, 30:35, 20:25]
    lit = x.clone()
    lit[2][spot] += 5 * SIGMA
    kept = (denoise(lit, SIGMA, across=0) - denoise(x, SIGMA, across=0))[:, *spot].mean((1, 2)) / (5 * SIGMA)
    assert kept[2] > 0.85
    assert kept[[0, 1, 3, 4]].abs().max() < 0.02


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_a_flat_or_missing_plane_does_no_harm(sigma):
    x = noisy(STILL[:3])
    x[0], x[2] = 0.3, torch.nan
    result = denoise(x, sigma, across=0)
    torch.testing.assert_close(result[::2], x[::2], equal_nan=True)
    assert psnr(result[1], STILL[0]) > psnr(denoise(x[1], sigma), STILL[0]) - 0.05


def test_the_dimension_is_taken_out_first():
    x = noisy(PHOTO[:2, :16, :24].expand(2, 3, -1, -1, -1), 0.1)  # (B, planes, C, H, W)
    result = NARROW(x, [0.1, 0.2], across=1)
    torch.testing.assert_close(result[1, :, 0], NARROW(x[1, :, 0], 0.2, across=0), atol=1e-5, rtol=0)
    torch.testing.assert_close(result[0], NARROW(x[0].movedim(0, -1), [0.1] * 3, across=-1).movedim(-1, 0))
    parts = NARROW(torch.complex(*x[0].unbind(1)), 0.1 * 2**0.5, across=0)
    torch.testing.assert_close(torch.stack([parts.real, parts.imag], dim=1), result[0], atol=1e-5, rtol=0)


def test_runs_of_planes_leave_no_trace(monkeypatch):
    x = noisy(PHOTO[:, :24, :24].expand(7, -1, -1, -1))
    whole = NARROW(x, across=0)
    monkeypatch.setattr(memory, "TILE", 32)
    monkeypatch.setattr(removal, "_FEWEST_PLANES", 2)
    torch.testing.assert_close(NARROW(x, across=0), whole, atol=1e-4, rtol=0)


def test_gradients_match_finite_differences():
    x = noisy(STILL[:3, 0, :8, :8]).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: NARROW(x, SIGMA, across=0), x, fast_mode=True)


@pytest.mark.parametrize(
    ("shape", "across", "error"),
    [((8, 8), 0, ValueError), ((2, 8, 8), 3, ValueError), ((0, 8, 8), 0, ValueError), ((2, 8, 8), True, TypeError)],
)
def test_bad_across(shape, across, error):
    with pytest.raises(error, match="across"):
        denoise(torch.rand(shape), across=across)
