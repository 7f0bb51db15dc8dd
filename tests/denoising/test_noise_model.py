"""`estimate_noise`, `NoiseModel`, and denoising with one."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from skimage import data

from qdwt.denoising import Denoiser, NoiseModel, denoise, estimate_noise
from tests.denoising.pictures import GREY, PHOTO, SAMPLES, noisy, psnr

CAMERA = NoiseModel.poisson_gaussian(gain=4, read_noise=3, offset=100)
SCENE = torch.from_numpy(data.astronaut()[256:448, 320:]).permute(2, 0, 1) / 255
STORED = SAMPLES / "noise-model-v1.json"


def exposed(scene, photons=60):
    """A noisy picture by that camera, and the clean one."""
    return 100 + 4 * torch.poisson(photons * scene) + 3 * torch.randn_like(scene), 100 + 4 * photons * scene


def true_sigma(brightness):
    return (4 * (brightness - 100) + 9) ** 0.5


@pytest.mark.parametrize(
    "values", [np.array([[100, 104], [110, 60100]]), torch.tensor([104.0, 1e6]).double(), np.float32(110), 110]
)
def test_a_stated_model_is_its_formula_in_the_type_of_the_values(values):
    found = CAMERA.sigma(values)
    assert type(found) is (float if isinstance(values, int) else type(values))
    np.testing.assert_allclose(found, true_sigma(values), rtol=1e-6)


def test_a_stated_model_may_differ_between_channels():
    noise = NoiseModel.poisson_gaussian([1, 4], 3, 100)
    assert [noise.sigma(116.0, 0), noise.sigma(104.0, 1), noise.sigma(0.0, 1)] == pytest.approx([5, 5, 3])
    assert noise.rescaled(0.5, 7).sigma(65.0) == pytest.approx(2.5)


@pytest.mark.parametrize(
    "scene", [SCENE[:1], SCENE * torch.tensor([1, 0.6, 0.3]).view(3, 1, 1)], ids=["grey", "colour"]
)
@pytest.mark.parametrize("photons", [20, 200])
def test_the_estimate_is_within_a_tenth(scene, photons, device):
    x, clean = exposed(scene, photons)
    noise = estimate_noise(x.to(device))
    for channel, plane in enumerate(clean):
        values = plane.quantile(torch.linspace(0.2, 0.8, 7))
        torch.testing.assert_close(noise.sigma(values, channel), true_sigma(values), rtol=0.1, atol=0)


def test_several_images_give_one_curve_and_flat_ones_do_not_count():
    dark, bright = exposed(GREY * 0.1)[0], exposed(1 + GREY[:, :64])[0].numpy()
    noise = estimate_noise(iter([dark, torch.zeros(40, 40), torch.full((40, 40), torch.nan), bright]))
    assert noise == estimate_noise([dark, bright])
    values = torch.tensor([112.0, 450.0])
    torch.testing.assert_close(noise.sigma(values), true_sigma(values), rtol=0.1, atol=0)


def test_an_empty_field_does_not_make_bright_objects_noisy():
    noise = estimate_noise(50 + 2 * torch.randn(128, 128))
    assert noise.sigma([50, 70]) == pytest.approx([2, 2], rel=0.2)


def test_smooth_noise_is_stronger_at_coarse_scales():
    grain = torch.from_numpy(gaussian_filter(torch.randn(128, 128).numpy(), 0.7))
    noise = estimate_noise(GREY + 0.05 * grain / grain.std())
    assert noise.sigma(0.5) == pytest.approx(0.05, rel=0.15)
    assert noise.curves[0].scales[2] > 2 * noise.curves[0].scales[0]


@pytest.mark.parametrize("scene", [GREY, PHOTO], ids=["grey", "colour"])
def test_a_model_denoises_as_well_as_blind(scene):
    x, clean = exposed(scene)
    blind = psnr(denoise(x), clean)
    assert psnr(denoise(x, noise=CAMERA), clean) > blind
    assert psnr(denoise(x, noise=estimate_noise(x)), clean) > blind - 0.1


def test_shrinkage_and_stacks_gain_from_a_model():
    x, clean = exposed(GREY[:, 32:96, 32:96].expand(4, -1, -1, -1) ** 3)
    alone = psnr(denoise(x, method="shrinkage", noise=CAMERA), clean)
    assert alone > psnr(denoise(x, method="shrinkage"), clean) + 0.5
    assert psnr(denoise(x, method="shrinkage", noise=CAMERA, across=0), clean) > alone + 2


@pytest.mark.parametrize("across", [None, 0])
def test_each_channel_or_band_gets_its_own_curve(across):
    clean, sigmas = GREY[:, :48, :48].expand(2, -1, -1), [0.02, 0.2]
    x = noisy(clean, torch.tensor(sigmas).view(2, 1, 1))
    result = denoise(x, across=across, noise=NoiseModel.poisson_gaussian(0, sigmas))
    for plane, found, sigma in zip(x, result, sigmas, strict=True):
        assert psnr(found, clean[0]) > psnr(denoise(plane, sigma), clean[0]) - 0.4


@pytest.mark.slow
def test_a_tile_agrees_with_the_whole():
    x, _ = exposed(torch.from_numpy(data.camera()[:320, 128:448]) / 255)
    x[150, 140], x[300:, :32] = 3e4, 3e3  # a star in the tile, and a glare outside it
    noise = estimate_noise(x)
    whole, tile = denoise(x, noise=noise), denoise(x[32:288, 32:288], noise=noise)
    assert (tile[96:-96, 96:-96] - whole[128:192, 128:192]).norm() < 0.02 * (x - whole)[128:192, 128:192].norm()


@pytest.mark.parametrize("shape", [(1, 1), (3, 2, 1), (3, 17, 40), (2, 1, 2, 9, 9)])
@pytest.mark.parametrize("spread", [0, 1])
def test_any_image_gives_a_model_that_can_be_used(shape, spread):
    x = (0.5 + spread * torch.randn(shape)).requires_grad_()
    result = denoise(x, noise=estimate_noise(x))
    assert torch.autograd.grad(result.square().sum(), x)[0].isfinite().all()
    assert spread or torch.equal(result, x)


def test_no_noise_changes_nothing_and_sparse_counts_keep_their_total():
    x = torch.poisson(0.5 * GREY)
    assert torch.equal(denoise(x, noise=NoiseModel.poisson_gaussian(0)), x)
    result = denoise(x, noise=NoiseModel.poisson_gaussian(1))
    assert result.sum().item() == pytest.approx(x.sum().item(), rel=0.01)
    assert psnr(result, 0.5 * GREY) > psnr(x, 0.5 * GREY) + 15


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_weights_take_a_model_and_a_pair(version):
    x = exposed(PHOTO[:, :16, :16])[0]
    assert (
        Denoiser(weights=SAMPLES / f"weights-v{version}.safetensors")(x, noise=CAMERA, strength=(1, 2)).isfinite().all()
    )


def test_the_stored_sample_opens_whole(tmp_path):
    noise, entries = NoiseModel.load(STORED), json.loads(STORED.read_text())
    assert (noise.channels, noise.separate_channels, noise.units) == (3, False, "uint16")
    for channel, curve in enumerate(entries["curves"]):
        values = np.linspace(curve["brightness"][0], curve["brightness"][-1], 50)
        expected = np.interp(values, curve["brightness"], np.square(curve["sigma"])) ** 0.5
        np.testing.assert_allclose(noise.sigma(values, channel), expected)
    noise.save(tmp_path / "copy.json")
    assert json.loads((tmp_path / "copy.json").read_text()) == entries
    assert "channel 2\n  brightness" in str(noise)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2.*upgrade"),
        ('"version": 1', '"version": "1"', "damaged: version"),
        ("qdwt noise model", "other", "not a noise model"),
        ("\n}", "", "not JSON"),
        ('"sigma": [', '"sigma": [1, ', "damaged: sigma must be a list of 12"),
        ('"brightness": [', '"brightness": [1e9, ', "damaged: brightness must be two or more rising"),
        ('"brightness": [', '"brightness": [NaN, ', "damaged: brightness must be finite"),
        ('"brightness": [', f'"brightness": [{10**400}, ', "damaged"),
        ('"bias"', '"mean"', "damaged: it lacks bias"),
        ('"units"', '"gain": 2, "units"', "damaged: it has the unknown entry 'gain'"),
        ("false", '"no"', "damaged: separate_channels"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_refused(old, new, message, tmp_path):
    (tmp_path / "wrong.json").write_text(STORED.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=f"wrong.json.*{message}"):
        NoiseModel.load(tmp_path / "wrong.json")


def test_other_channels_or_units_are_refused():
    x, noise = exposed(PHOTO[:, :64, :64])[0], NoiseModel.load(STORED)
    noise.check(x, "uint16")
    noise.check(torch.zeros_like(x))
    for wrong, units, message in [
        (x[:1], None, "for 3 channels, and this image has 1"),
        (x, "uint8", "for uint16 samples, and this image has uint8"),
        (x / 65535, None, "other units.*values lie from"),
        (x * 257, None, "other units.*where the image has"),
    ]:
        with pytest.raises(ValueError, match=message):
            noise.check(wrong, units)
    with pytest.raises(ValueError, match="for 3 channels"):
        denoise(x[0], noise=noise)
    with pytest.raises(ValueError, match="for 1 channel, and this image has 3"):
        denoise(x, noise=replace(CAMERA, separate_channels=True))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: denoise(GREY, 0.1, noise=CAMERA), ValueError, "only one"),
        (lambda: denoise(GREY, CAMERA), TypeError, "by name"),
        (lambda: denoise(GREY, noise="camera.json"), TypeError, "NoiseModel.load"),
        (lambda: estimate_noise([]), ValueError, "no image"),
        (lambda: estimate_noise([GREY, PHOTO]), ValueError, "must all have 1"),
        (lambda: estimate_noise(GREY.to("meta")), ValueError, "values"),
        (lambda: estimate_noise("photo.png"), TypeError, "not str"),
        (lambda: NoiseModel.poisson_gaussian(-1), ValueError, "gain must be at least 0"),
        (lambda: NoiseModel.poisson_gaussian([1, 2], [1, 2, 3]), ValueError, "do not match"),
        (lambda: NoiseModel.load(STORED).sigma(1.0, 3), ValueError, "from 0 to 2"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
