"""The compact wavelets against sums over their taps, and the promises that only they make."""

from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy.signal import correlate2d
from torch.testing import assert_close
from torch.utils.flop_counter import FlopCounterMode

import qdwt
from qdwt import QDWT, banks
from qdwt.banks.catalog import as_design

SAMPLES = Path(__file__).parent / "samples"
MODES = ["periodic", "symmetric", "zero"]


@pytest.fixture(params=["compact", "compact-complex"])
def name(request):
    return request.param


def one_level(x, name, mode):
    """The lowpass and the real subbands over the image, from NumPy's padding and SciPy's correlation."""
    taps = as_design(name).taps
    half = taps.shape[1] // 2
    if mode == "periodic" or (mode == "symmetric" and name == "compact-complex"):
        x = np.pad(x, [(0, side % 2) for side in x.shape], "edge")
    padded = np.pad(x, (half - 1, half), {"periodic": "wrap", "symmetric": "symmetric", "zero": "constant"}[mode])
    return np.stack([correlate2d(padded, h, "valid")[::2, ::2] for h in taps])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [(1, 1), (2, 5), (13, 18), (24, 17)])
def test_a_level_is_a_strided_correlation(name, mode, size, device, path):
    layer, x = QDWT(1, name, mode=mode), torch.rand(size, dtype=torch.float64, device=device)
    low, (bands,) = layer.real_bands(x)
    ours = layer.crop_margin(torch.cat([low[None], bands]), 0, size)
    np.testing.assert_allclose(ours.cpu(), one_level(x.cpu().numpy(), name, mode), atol=1e-13)


def test_the_sizes_are_those_of_a_strided_layer(name):
    halves = [(6, 19, 3), (6, 10, 2), (6, 5, 1), (6, 3, 1), (6, 2, 1), (6, 1, 1), (6, 1, 1)]
    assert QDWT(7, name).band_shapes((37, 5)) == halves
    mirrored = QDWT(7, name, mode="symmetric").band_shapes((37, 5))
    margins = np.array(mirrored) - np.array(halves)
    assert margins.min() == 0
    assert margins.max() <= (0 if name == "compact-complex" else 8)


@pytest.mark.parametrize(
    ("name", "mode"), [("compact", "periodic"), ("compact-complex", "periodic"), ("compact-complex", "symmetric")]
)
def test_even_sides_keep_the_energy(name, mode, path):
    x = torch.randn(8, 40, dtype=torch.float64)
    assert_close(qdwt.decompose(x, 3, name, mode=mode).flatten().norm(), x.norm(), rtol=1e-12, atol=0)


@pytest.mark.parametrize("size", [(1, 1), (7, 16), (25, 31)])
def test_a_margin_of_zeros_keeps_a_tight_frame_tight(wavelet, size, device, path):
    layer, x = QDWT(3, wavelet, mode="zero"), torch.randn(2, *size, dtype=torch.float64, device=device)
    coeffs = layer(x)
    noise = coeffs.unflatten(torch.randn_like(coeffs.flatten()))
    assert_close(layer.inverse(coeffs), x, rtol=0, atol=1e-12)
    assert_close((coeffs.flatten() * noise.flatten().conj()).real.sum(), (x * layer.adjoint(noise)).sum())
    if wavelet != "biorthogonal":
        assert_close(coeffs.flatten().norm(), x.norm(), rtol=1e-12, atol=0)
        assert_close(layer.inverse(noise), layer.adjoint(noise), rtol=0, atol=1e-12)


@pytest.mark.parametrize("decimate", [True, False])
def test_zero_mode_sees_what_a_black_surround_would_give(name, decimate):
    layer, x = QDWT(2, name, mode="zero", decimate=decimate), torch.rand(13, 18, dtype=torch.float64)
    surrounded = qdwt.decompose(torch.nn.functional.pad(x, (0, 46, 0, 51)), 2, name, decimate=decimate)
    for level, bands in enumerate(layer(x).bands):
        inside = layer.crop_margin(bands, level, x.shape)
        assert_close(inside, surrounded.bands[level][:, : inside.shape[1], : inside.shape[2]])
    assert_close(layer.inverse(layer(x)), x)


def test_an_fft_wavelets_zeros_are_as_wide_as_its_mirrored_margin():
    x = torch.rand(25, 31)
    ((_, height, width),) = QDWT(1, mode="symmetric").band_shapes(x.shape)
    padded = torch.nn.functional.pad(x, (0, 2 * width - 31, 0, 2 * height - 25))
    assert_close(qdwt.decompose(x, 1, mode="zero").flatten(), qdwt.decompose(padded, 1).flatten())


def reach(name, levels):
    """The margin that docs/compact.md states for the coefficients."""
    return as_design(name).taps.shape[1] // 2 * (2**levels - 1)


@pytest.mark.parametrize("mode", MODES)
def test_a_nan_reaches_only_what_the_taps_reach(name, mode, device, path):
    layer, x = QDWT(2, name, mode=mode), torch.rand(2, 96, 100, device=device)
    x[0, 47, 52] = torch.nan
    coeffs = layer(x)
    for level, bands in enumerate(coeffs.bands):
        batch, _, *places = layer.crop_margin(bands, level, x.shape[1:]).isnan().nonzero().T
        assert batch.unique().tolist() == [0]
        for place, centre in zip(places, (47, 52), strict=True):
            assert (place * 2 ** (level + 1) - centre).abs().max() <= reach(name, level + 1)
    spoilt = layer.inverse(coeffs).isnan().nonzero().cpu()
    assert (spoilt - torch.tensor([0, 47, 52])).abs().max() <= 2 * reach(name, 2)


@pytest.mark.parametrize("mode", MODES)
def test_a_tile_with_its_margin_gives_the_whole_images_values(name, mode):
    layer, x = QDWT(2, name, mode=mode), torch.rand(121, 130, dtype=torch.float64)

    def shrink(x):
        return layer.inverse(qdwt.soft_threshold(layer(x), 0.1))

    margin = -(-2 * reach(name, 2) // 4) * 4
    tile = x[48 - margin : 56 + margin, 60 - margin : 72 + margin]
    assert_close(shrink(tile)[margin:-margin, margin:-margin], shrink(x)[48:56, 60:72], rtol=0, atol=1e-12)


def test_noise_gains_are_the_norms_of_the_wavelets(name):
    layer = QDWT(3, name)
    responses = layer(torch.eye(16 * 24, dtype=torch.float64).reshape(-1, 16, 24)).bands
    norms = torch.stack([bands[:, :, 0, 0].abs().square().sum(0).sqrt() for bands in responses])
    assert_close(layer.noise_gains((16, 24)), norms.float())


def test_the_flop_counter_sees_every_tap():
    layer, x = QDWT(1, "compact"), torch.rand(2, 3, 16, 24)
    with FlopCounterMode(display=False) as counter:
        layer(x)
    assert counter.get_total_flops() == 2 * 7 * 8 * 8 * x.numel() // 4


def test_a_list_may_mix_compact_wavelets_but_no_others():
    layer, x = QDWT(2, ["compact-complex", "compact"], mode="symmetric"), torch.rand(13, 18)
    assert layer.is_complex == (True, False)
    assert_close(layer.inverse(layer(x)), x)
    with pytest.raises(ValueError, match="cannot mix compact wavelets with FFT wavelets"):
        QDWT(2, ["compact", "frame"])


def moved(levels=2, **options):
    layer = QDWT(levels, "compact", learnable=True, dtype=torch.float64, **options)
    with torch.no_grad():
        layer.rotations += 0.3 * torch.randn_like(layer.rotations)
    return layer


def test_a_learnable_layer_starts_as_the_named_wavelet():
    x = torch.rand(13, 18)
    assert_close(QDWT(2, "compact", learnable=True)(x).flatten(), qdwt.decompose(x, 2, "compact").flatten())


def test_any_rotations_give_a_tight_frame_that_can_be_frozen(path):
    layer, x = moved(), torch.rand(16, 20, dtype=torch.float64)
    coeffs, design = layer(x), layer.freeze()
    assert (coeffs.flatten() - qdwt.decompose(x, 2, "compact").flatten()).abs().max() > 0.1
    assert_close(coeffs.flatten().norm(), x.norm(), rtol=1e-12, atol=0)
    assert_close(layer.inverse(coeffs), x, rtol=0, atol=1e-12)
    assert isinstance(design, banks.Compact)
    assert_close(QDWT(2, design)(x).flatten(), coeffs.flatten(), rtol=0, atol=1e-12)
    assert_close(QDWT(2, design, learnable=True, dtype=torch.float64).rotations, layer.rotations)


@pytest.mark.parametrize("mode", MODES)
def test_the_rotations_get_the_right_derivatives(mode, path):
    layer, x = moved(mode=mode), torch.rand(2, 7, 10, dtype=torch.float64)
    model = torch.nn.Sequential(layer, Sine(), qdwt.IQDWT(layer))

    def run(rotations):
        return torch.func.functional_call(model, {"0.rotations": rotations}, (x,))

    start = layer.rotations.detach().clone().requires_grad_()
    assert torch.autograd.gradcheck(run, start, fast_mode=True)
    assert torch.autograd.gradgradcheck(run, start, fast_mode=True)


class Sine(torch.nn.Module):
    def forward(self, coeffs):
        return coeffs.map(torch.sin)


def test_a_version_1_state_still_means_the_same():
    stored, layer = load_file(SAMPLES / "learnable-compact-v1.safetensors"), QDWT(2, "compact", learnable=True)
    x, expected = stored.pop("input"), stored.pop("result")
    layer.load_state_dict(stored)
    assert_close(layer(x).flatten(), expected)
