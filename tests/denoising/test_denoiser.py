import warnings

import numpy as np
import pytest
import torch
from skimage import data, restoration

from qdwt.denoising import Denoiser, denoise, estimate_sigma, memory, removal, weights
from qdwt.denoising.model import Model
from tests.denoising.pictures import PHOTO, SAMPLES, SIGMA, noisy, psnr


@pytest.mark.parametrize("clean", [PHOTO, PHOTO.mean(0, keepdim=True)], ids=["colour", "grey"])
@pytest.mark.parametrize("sigma", [10 / 255, 50 / 255, 150 / 255])
def test_learned_beats_shrinkage_which_beats_scikit_image(clean, sigma):
    x = noisy(clean, sigma)
    peer = torch.from_numpy(restoration.denoise_nl_means(x.numpy(), 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=0))
    assert psnr(denoise(x, sigma), clean) > psnr(denoise(x, sigma, "shrinkage"), clean) > psnr(peer, clean)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2, 1), (25, 31), (2, 3, 9, 33), (4, 8, 8), (0, 3, 8, 8)])
@pytest.mark.parametrize("sigma", [None, 0.1])
def test_any_shape_comes_back(method, shape, sigma, device):
    x = torch.rand(shape, device=device)
    result = denoise(x, sigma, method)
    assert (result.shape, result.device) == (x.shape, x.device)
    assert result.isfinite().all()
    assert not result.requires_grad


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_dtype_is_kept(method, dtype):
    x = noisy(PHOTO[:, :32, :32]).to(dtype)
    expected = denoise(x.float(), SIGMA, method).to(dtype)
    torch.testing.assert_close(denoise(x, SIGMA, method), expected, atol=max(torch.finfo(dtype).eps, 1e-4), rtol=0)


@pytest.mark.parametrize("dtype", ["float32", ">f8", "complex64"])
def test_an_array_gives_an_array(dtype):
    x = noisy(PHOTO[:, :24, :24]).numpy().astype(dtype)[:, ::-1]
    tensor = torch.from_numpy(x.astype(x.dtype.newbyteorder("=")))
    for function in (denoise, estimate_sigma):
        result = function(x)
        assert isinstance(result, np.ndarray)
        np.testing.assert_allclose(result, function(tensor).numpy(), atol=1e-5)
        assert result.dtype == function(tensor).numpy().dtype


def test_symbolic_trace():
    model, x = torch.nn.Sequential(Denoiser(), torch.nn.ReLU()), noisy(PHOTO[:, :24, :24])
    assert torch.equal(torch.fx.symbolic_trace(model)(x), model(x))


def test_autocast_and_a_converted_module_change_nothing():
    x = noisy(PHOTO[:, :32, :32])
    with torch.autocast("cpu"):
        result = Denoiser().half()(x)
    assert torch.equal(result, denoise(x))


def test_images_and_channels_are_independent(method):
    x, sigma = noisy(PHOTO[:2, :64, :32].reshape(2, 2, 32, 32)), torch.tensor([0.05, 0.2])
    expected = torch.stack([denoise(x[i, c], sigma[i], method) for i in range(2) for c in range(2)]).view_as(x)
    for form in (sigma, sigma.view(2, 1, 1, 1), sigma.tolist(), sigma.numpy()):
        torch.testing.assert_close(denoise(x, form, method), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("scale", "offset"), [(255, -300), (1e-18, 0), (1e18, 0), (1e-36, 0), (1e38, 0)])
@pytest.mark.parametrize("told", [True, False])
def test_units_do_not_matter_and_nothing_is_clipped(method, scale, offset, told):
    x = noisy(PHOTO[:, :32, :32])
    result = denoise(scale * x + offset, scale * SIGMA if told else None, method)
    torch.testing.assert_close(
        (result - offset) / scale, denoise(x, SIGMA if told else None, method), atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_strength_keeps_more_grain_or_less(method, sigma):
    x = noisy(PHOTO[:1, :64, :64])
    none, half, whole, *stronger = (denoise(x, sigma, method, strength=s) for s in (0, 0.5, 1, 2, 20))
    assert torch.equal(none, x)
    torch.testing.assert_close(half, (x + whole) / 2)
    for result in stronger:
        assert result.diff(n=2).std() < 0.9 * whole.diff(n=2).std()


def test_a_map_of_one_value_is_that_sigma(method):
    x = noisy(PHOTO[:, :32, :48])
    for shape in [(32, 48), (1, 1, 32, 48)]:
        torch.testing.assert_close(denoise(x, torch.full(shape, SIGMA), method), denoise(x, SIGMA, method))


def test_a_map_cleans_each_part_as_its_own_sigma_would(method):
    clean, sigma = PHOTO[:1, :64], torch.tensor([0.15, 0.03]).repeat_interleave(64).repeat(64, 1)
    sigma[:4, :4] = 0
    x = noisy(clean, sigma)
    result = denoise(x, sigma, method)
    assert torch.equal(result[:, :4, :4], x[:, :4, :4])
    for part, level in ((np.s_[..., :64], 0.15), (np.s_[..., 64:], 0.03)):
        assert psnr(result[part], clean[part]) > psnr(denoise(x[part], level, method), clean[part]) - 0.5


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_complex_noise_has_the_sigma_that_torch_gives_it(method, sigma):
    clean = torch.polar(PHOTO[0, :64, :64], torch.linspace(0, 3, 64).expand(64, 64))
    x = noisy(clean)
    result = denoise(x.conj(), sigma, method).conj()
    by_parts = torch.complex(*(denoise(part, SIGMA / 2**0.5, method) for part in (x.real, x.imag)))
    assert result.dtype == x.dtype
    assert psnr(result, clean) > max(psnr(by_parts, clean) - 0.4, psnr(x, clean) + 6)


def test_small_sigma_makes_a_small_change(method):
    x = torch.rand(3, 32, 32)
    assert torch.equal(denoise(x, 0, method), x)
    for sigma in (1e-40, 1e-6, 1e-3):
        assert (denoise(x, sigma, method) - x).square().mean().sqrt() <= 6 * sigma


@pytest.mark.parametrize("level", [0, 0.7])
@pytest.mark.parametrize("sigma", [None, 0, 75 / 255])
def test_flat_stays_flat_with_finite_gradients(method, level, sigma):
    x = (level * torch.tensor([1, 0.5, 0.2])).view(3, 1, 1).repeat(1, 20, 20).requires_grad_()
    result = denoise(x, sigma, method)
    torch.testing.assert_close(result, x, atol=1e-6, rtol=0)
    assert torch.autograd.grad(result.square().sum(), x)[0].isfinite().all()


@pytest.mark.parametrize("turn", [0, 1])
def test_ramp_gets_no_stripes(method, turn):
    ramp = torch.linspace(0, 1, 150).expand(100, 150).rot90(turn)
    assert (denoise(ramp, SIGMA, method) - ramp).abs().max() < 1 / 255


def test_clean_photo_is_barely_touched(method):
    assert psnr(denoise(PHOTO, method=method), PHOTO) > 42


def test_gradients_match_finite_differences(method):
    x = noisy(PHOTO[:, 60:70, 60:70]).double().requires_grad_()
    sigma = torch.tensor(SIGMA, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(Denoiser(method), (x, sigma), fast_mode=True)


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_weights_get_gradients_across_tiles_and_chunks_though_the_input_needs_none(sigma, monkeypatch):
    monkeypatch.setattr(memory, "TILE", 32)
    model = Denoiser(weights=SAMPLES / "weights-v2.safetensors").requires_grad_()
    model(torch.rand(2, 1, 16, 64), sigma).square().sum().backward()
    assert model.get_parameter("_model.luma.levels.0.read.weight").grad.any()


def test_first_call_in_inference_mode_does_not_spoil_gradients():
    weights.shipped_network.cache_clear()
    x = torch.rand(8, 8, requires_grad=True)
    with torch.inference_mode():
        denoise(x, SIGMA)
    assert torch.autograd.grad(denoise(x, SIGMA).square().sum(), x)[0].abs().sum() > 0


def test_tiles_leave_no_seams(method, monkeypatch):
    x = noisy(torch.from_numpy(data.astronaut()[:224, :224, 1]) / 255)
    whole = denoise(x, SIGMA, method)
    monkeypatch.setattr(memory, "TILE", 128)
    difference = denoise(x, SIGMA, method) - whole
    assert 0 < difference[16:-16, 16:-16].abs().max() < 3 / 255
    steps = difference.diff(dim=0).abs().mean(1)
    assert steps[127] < 1.5 * steps[96:160].median()  # the joint looks like the rows around it


class Ones(Model):
    def forward(self, tile):
        return torch.ones_like(tile.x)


@pytest.mark.parametrize("size", [(1, 300), (65, 129), (200, 70), (150, 209)])
def test_tiles_cover_each_pixel_once(size, monkeypatch):
    monkeypatch.setattr(memory, "TILE", 64)
    x, sigma = torch.rand(3, 1, *size), torch.tensor([1.0, 2, 3]).view(3, 1, 1, 1)
    torch.testing.assert_close(removal.remove_noise(Ones(), x, sigma), x - sigma)


def test_plug_and_play_inpainting():
    clean, prior = PHOTO[None, :, 32:96, 32:96], Denoiser()
    known = torch.rand(64, 64) < 0.5
    x = torch.where(known, clean, 0.5)
    for sigma in np.geomspace(0.4, 0.02, 12):
        x = torch.where(known, clean, prior(x, sigma))
    assert psnr(x, clean) > 25  # with the holes left grey it is about 15


@pytest.mark.parametrize(
    "sigma", [-0.1, float("nan"), float("inf"), [0.1, -1], [0.1] * 3, [], torch.ones(1, 2), torch.ones(2, 1, 8, 7)]
)
def test_bad_sigma_value(sigma):
    with pytest.raises(ValueError, match="sigma must be"):
        denoise(torch.rand(2, 1, 8, 8), sigma)


@pytest.mark.parametrize("sigma", ["0.1", 1j, True, [0.1, None], [[0.1], 0.2]])
def test_bad_sigma_type(sigma):
    with pytest.raises(TypeError, match="sigma must be"):
        denoise(torch.rand(2, 1, 8, 8), sigma)


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([[0.0]], TypeError, "asarray"),
        (np.zeros((8, 8), np.uint8), TypeError, "astype"),
        (torch.zeros(8, 8, dtype=torch.uint8), TypeError, "x / 255"),
        (torch.zeros(8), ValueError, r"not \(8,\)"),
        (torch.zeros(0, 8), ValueError, ">= 1"),
    ],
)
def test_bad_image(x, error, message):
    with pytest.raises(error, match=message):
        denoise(x, 0.1)


@pytest.mark.parametrize("shape", [(20, 30, 3), (2, 20, 30, 1)])
def test_channels_last_get_a_warning_that_names_the_fix(shape):
    x = torch.rand(shape)
    with pytest.warns(UserWarning, match=r"movedim\(-1, -3\)"):
        denoise(x[..., :5, :5, :], 0.1)
    with warnings.catch_warnings(action="error"):
        denoise(x.movedim(-1, -3), 0.1)


@pytest.mark.parametrize(("strength", "error"), [(-1, ValueError), (float("nan"), ValueError), ("1", TypeError)])
def test_bad_strength(strength, error):
    with pytest.raises(error, match="strength must be"):
        denoise(torch.rand(8, 8), strength=strength)


def test_bad_method():
    with pytest.raises(ValueError, match="'bm3d'"):
        denoise(torch.rand(8, 8), method="bm3d")
    with pytest.raises(ValueError, match="has no weights"):
        Denoiser("shrinkage", weights="weights.safetensors")
