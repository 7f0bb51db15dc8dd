"""RGB or separate channels, the two strengths, and leading dimensions."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from skimage import data
from torch.fx.experimental.proxy_tensor import make_fx

from qdwt.denoising import Denoiser, denoise, estimate_noise, estimate_sigma
from qdwt.denoising.estimate.channels import are_separate
from tests.denoising.pictures import GREY, PHOTO, SAMPLES, SIGMA, noisy

NARROW = Denoiser(weights=SAMPLES / "weights-v3.safetensors")


def stains(widths=(4, 1, 2.5), heights=(400, 100, 15), side=96):
    rng = np.random.default_rng(0)
    spots = [gaussian_filter(1.0 * (rng.random((side, side)) < 0.002), width) for width in widths]
    light = [5 + height * plane / plane.max() for plane, height in zip(spots, heights, strict=True)]
    return torch.from_numpy(rng.poisson(light)).float()


def puncta():
    return stains((1, 0.6, 1), (0, 150, 0))


@pytest.mark.parametrize("make", [stains, puncta])
def test_unrelated_channels_are_each_denoised_alone(make, device):
    x = make().to(device)
    assert torch.equal(denoise(x), denoise(x[:, None])[:, 0])
    assert estimate_noise(x).separate_channels


@pytest.mark.parametrize("photo", [data.astronaut, data.coffee, data.chelsea, data.immunohistochemistry])
def test_photographs_are_rgb_under_any_noise(photo):
    clean = torch.from_numpy(photo()[:256, :256]).permute(2, 0, 1) / 255
    blotches = torch.from_numpy(gaussian_filter(torch.randn_like(clean).numpy(), (0, 1.5, 1.5)))
    hot = clean.masked_fill(torch.rand_like(clean) < 1e-3, 1)
    missing = clean.masked_fill(torch.rand_like(clean) < 1e-4, torch.nan)
    versions = clean, noisy(clean, 0.3), torch.poisson(10 * clean), clean + 0.3 * blotches, hot, missing
    assert not any(are_separate(torch.stack([*versions, torch.randn_like(clean), 0 * clean])))


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_choice_does_not_depend_on_units(scale):
    assert are_separate(scale * torch.stack([stains(), noisy(PHOTO[:, :96, :96])])) == [True, False]


def test_each_image_has_its_own_choice_and_the_caller_has_the_last_word():
    x = torch.stack([stains(side=64), noisy(PHOTO[:, :64, :64])])
    apart, rgb = (NARROW(x, separate_channels=choice) for choice in (True, False))
    assert torch.equal(apart, NARROW(x.view(6, 1, 64, 64)).view_as(x))
    assert not torch.allclose(apart, rgb)
    torch.testing.assert_close(NARROW(x), torch.stack([apart[0], rgb[1]]), atol=1e-3, rtol=0)
    torch.testing.assert_close(
        NARROW(x, separate_channels=[False, True]), torch.stack([rgb[0], apart[1]]), atol=1e-3, rtol=0
    )


def test_a_stack_has_one_choice():
    x = torch.stack([stains(side=64), torch.randn(3, 64, 64)])
    assert torch.equal(NARROW(x, across=0), NARROW(x, across=0, separate_channels=True))


def test_a_model_carries_its_choice_to_other_images():
    x, noise = noisy(PHOTO[:, :32, :32]), estimate_noise(stains()).rescaled(0.03)
    alone = [NARROW(x[index], noise=noise.of_channels(slice(index, index + 1))) for index in range(3)]
    assert torch.equal(NARROW(x, noise=noise), torch.stack(alone))
    assert estimate_noise(stains(), separate_channels=False).separate_channels is False


def test_a_trace_takes_three_channels_for_rgb():
    def apart(x):
        return x * are_separate(x)[0]

    x = stains()[None]
    assert apart(x).any()
    assert not make_fx(apart)(x)(x).any()
    assert are_separate(x.to("meta")) == [False]


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_a_flat_channel_stays_flat(method, sigma):
    x = noisy(PHOTO[:, :32, :32])
    x[1] = 0.25
    result = denoise(x, sigma, method, separate_channels=False)
    assert torch.equal(result[1], x[1])
    assert (result - x)[::2].std() > SIGMA / 4


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_a_pair_sets_brightness_and_colour_apart(method, sigma):
    x = noisy(PHOTO[:, 40:72, 40:72])
    whole, colour, more = (denoise(x, sigma, method, strength=s) for s in (1, (0, 1), (0, 4)))
    for result in (colour, more):
        torch.testing.assert_close(result.mean(0), x.mean(0))
    torch.testing.assert_close(colour - colour.mean(0), whole - whole.mean(0))
    assert (more - more.mean(0)).diff().std() < 0.97 * (colour - colour.mean(0)).diff().std()


def test_grey_and_toned_images_take_the_first_strength():
    grey = noisy(GREY[:, :32, :32])
    for x in (grey, grey * torch.tensor([1, 0.8, 0.5]).view(3, 1, 1)):
        assert torch.equal(NARROW(x, strength=(0.5, 1)), NARROW(x, strength=0.5))


def test_any_number_of_leading_dimensions():
    x, sigma = torch.rand(2, 3, 2, 1, 16, 16), torch.rand(2, 3, 2)
    flat = x.flatten(0, 2)
    assert torch.equal(NARROW(x, sigma), NARROW(flat, sigma.flatten()).view_as(x))
    assert torch.equal(NARROW(x, x / 5), NARROW(flat, flat / 5).view_as(x))
    assert torch.equal(estimate_sigma(x), estimate_sigma(flat).view(2, 3, 2))
    torch.testing.assert_close(NARROW(x, sigma[:, 0], across=1)[1, :, 0], NARROW(x[1, :, 0], sigma[1, 0, 0], across=0))


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"separate_channels": "yes"}, TypeError),
        ({"separate_channels": [True, False]}, ValueError),
        ({"strength": (1, 1, 1)}, TypeError),
        ({"strength": (1, -1)}, ValueError),
    ],
)
def test_bad_options(options, error):
    with pytest.raises(error, match=f"{next(iter(options))} must be"):
        denoise(PHOTO, **options)
