"""The layers against their definition."""

import numpy as np
import pytest
import reference
import torch
from torch.testing import assert_close

import qdwt
from datasets.synthetic import grating
from qdwt import QDWT


@pytest.mark.parametrize(("size", "levels"), [((16, 16), 3), ((24, 40), 2), ((12, 20), 1)])
def test_both_directions_equal_the_reference(wavelet, size, levels, device, path):
    layer, x = QDWT(levels, wavelet), torch.rand(2, *size, dtype=torch.float64, device=device)
    coeffs = layer(x)
    low, bands = reference.decompose(x[1].cpu().numpy(), levels, wavelet)
    for ours, theirs in zip([coeffs.low, *coeffs.bands], [low, *bands], strict=True):
        np.testing.assert_allclose(ours[1].cpu(), theirs, atol=1e-12)
    noise = coeffs.unflatten(torch.randn_like(coeffs.flatten()))
    expected = reference.reconstruct(noise.low[0].cpu().numpy(), [b[0].cpu().numpy() for b in noise.bands], wavelet)
    np.testing.assert_allclose(layer.inverse(noise)[0].cpu(), expected, atol=1e-11)


@pytest.mark.parametrize("decimate", [True, False])
def test_any_size_comes_back_from_one_layer(wavelet, mode, decimate, device):
    layer, rng = QDWT(3, wavelet, mode=mode, decimate=decimate), np.random.default_rng(0)
    for shape in [(1, 1), (25, 31), (2, 1, 3, 32, 16), (3, 1, 40), (2, *rng.integers(2, 70, 2))]:
        for dtype, limit in ((torch.float32, 1e-5), (torch.float64, 1e-12)):
            x = torch.rand(shape, dtype=dtype, device=device)
            coeffs = layer(x)
            assert [band.shape for band in coeffs.bands] == [shape[:-2] + s for s in layer.band_shapes(shape[-2:])]
            assert_close(layer.inverse(coeffs), x, atol=limit, rtol=0)


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("size", [(16, 24), (13, 7), (1, 2)])
def test_adjoint(wavelet, mode, decimate, size, device):
    layer = QDWT(2, wavelet, mode=mode, decimate=decimate)
    x = torch.randn(2, *size, dtype=torch.float64, device=device)
    coeffs = layer(x)
    y = torch.randn_like(coeffs.flatten())
    product = (coeffs.flatten() * y.conj()).real.sum()
    assert_close(product, (x * layer.adjoint(coeffs.unflatten(y))).sum(), atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", ["shannon", "orthonormal", "tuned", "frame"])
def test_energy_and_count(name, device):
    x = torch.randn(48, 17 * 16, dtype=torch.float64, device=device)
    vector = qdwt.decompose(x, 3, name).flatten()
    assert_close(vector.norm(), x.norm())
    assert x.numel() < len(vector) < 2 * x.numel() if name == "frame" else len(vector) == x.numel()


@pytest.mark.parametrize("level", range(3))
@pytest.mark.parametrize("band", range(6))
def test_a_grating_lands_in_the_band_of_its_angle(wavelet, level, band):
    layer = QDWT(3, wavelet)
    band *= layer.directions[0] // 6
    angle = np.radians(layer.angles[band])
    direction = np.array([np.cos(angle), np.sin(angle)])
    cycles = np.round((36 if any(layer.is_complex) else 48) / 2**level * direction / abs(direction).max())
    coeffs = layer(torch.tensor(grating((128, 128), tuple(cycles * 2 * np.pi / 128))))
    energy = torch.stack([bands.abs().square().sum((1, 2)) for bands in coeffs.bands])
    assert divmod(int(energy.argmax()), layer.directions[0]) == (level, band)


@pytest.mark.parametrize("mode", ["periodic", "symmetric"])
def test_a_constant_has_no_bands(wavelet, mode):
    low, bands = qdwt.decompose(torch.ones(25, 31, dtype=torch.float64), 3, wavelet, mode=mode)
    assert_close(low, torch.full_like(low, 8))
    assert max(band.abs().max() for band in bands) < 1e-12


def test_symmetric_mode_keeps_opposite_edges_apart(wavelet):
    ramp = torch.linspace(0, 1, 160).expand(40, 160)
    errors = {}
    for mode in ("periodic", "symmetric"):
        blurred = qdwt.reconstruct(qdwt.decompose(ramp, 3, wavelet, mode=mode).map(torch.zeros_like))
        errors[mode] = (blurred - ramp).abs().max()
    assert errors["symmetric"] < 0.03 < 0.3 < errors["periodic"]


def test_padding_follows_the_documented_rule():
    x = np.random.default_rng(0).random((16, 11))
    fade = np.sin(np.pi / 2 * (np.arange(5) + 0.5) / 5) ** 2
    padded = np.hstack([x, (1 - fade) * x[:, :-6:-1] + fade * x[:, 4::-1]])
    assert_close(qdwt.decompose(torch.tensor(x)).flatten(), qdwt.decompose(torch.tensor(padded)).flatten())
    mirrored = torch.tensor(np.pad(x[:, :8], ((0, 16), (0, 8)), "symmetric"))
    assert_close(qdwt.decompose(torch.tensor(x[:, :8]), mode="symmetric").flatten(), qdwt.decompose(mirrored).flatten())
    assert QDWT(3).band_shapes((1021, 1031))[0] == (6, 512, 520)
    assert QDWT(3, "orthonormal", mode="symmetric").band_shapes((256, 481))[0] == (6, 160, 140)


def test_undecimated_holds_the_decimated_coefficients_and_follows_shifts(wavelet, device):
    x, layer = torch.rand(2, 32, 48, dtype=torch.float64, device=device), QDWT(3, wavelet, decimate=False)
    full, sparse, moved = layer(x), qdwt.decompose(x, 3, wavelet), layer(x.roll((3, -5), (1, 2)))
    assert_close(full.low[..., ::8, ::8], sparse.low)
    assert_close(full.low.roll((3, -5), (-2, -1)), moved.low)
    for level in range(3):
        lattice = "dyadic" if wavelet in ("frame", "complex", "complex12", "compact", "compact-complex") else "quincunx"
        rows, columns = (torch.tensor(i << level) for i in reference.sample_points((32 >> level, 48 >> level), lattice))
        assert_close(full.bands[level][..., rows, columns], sparse.bands[level])
        assert_close(full.bands[level].roll((3, -5), (-2, -1)), moved.bands[level])


def test_undecimated_shrinkage_is_the_mean_over_all_shifts(wavelet):
    def shrink(x, decimate):
        return qdwt.reconstruct(qdwt.soft_threshold(qdwt.decompose(x, 1, wavelet, decimate=decimate), 0.2))

    x = torch.rand(16, 24, dtype=torch.float64)
    spun = [shrink(x.roll((a, b), (0, 1)), True).roll((-a, -b), (0, 1)) for a in range(4) for b in range(4)]
    assert_close(shrink(x, False), torch.stack(spun).mean(0))


@pytest.mark.parametrize("decimate", [True, False])
def test_noise_gains_are_the_norms_of_the_wavelets(wavelet, decimate):
    layer = QDWT(2, wavelet, decimate=decimate)
    responses = layer(torch.eye(16 * 24).view(-1, 16, 24)).bands
    assert_close(layer.noise_gains((16, 24)), torch.stack([bands[:, :, 1, 1].norm(dim=0) for bands in responses]))


def test_a_nan_stays_in_its_image(mode, path, device):
    layer, x = QDWT(2, "orthonormal", mode=mode), torch.rand(3, 20, 20, device=device)
    x[1, 4, 4] = torch.nan
    y = layer.inverse(layer(x))
    assert y[1].isnan().any()
    assert_close(y[::2], x[::2])


@pytest.mark.parametrize("decimate", [True, False])
def test_pieces_give_the_same_result(monkeypatch, decimate, path):
    layer, x = QDWT(2, "orthonormal", decimate=decimate), torch.rand(75, 16, 16)
    whole = layer(x)
    for engine in "plain", "plain.undecimated":
        monkeypatch.setattr(f"qdwt.transform.fourier.{engine}.PIECE", 2000)
    assert_close(layer(x).flatten(), whole.flatten())
    assert_close(layer.inverse(whole), x)


@pytest.mark.parametrize("name", ["frame", "orthonormal"])
def test_one_large_image_escapes_the_fft_scaling_fault(name, monkeypatch):
    """With several threads, some of torch's FFTs scale a single 2048×2048 float32 image twice."""
    threads, layer = torch.get_num_threads(), QDWT(1, name)
    torch.set_num_threads(2)
    try:
        for traced in (False, True):  # the second takes the path that autograd differentiates step by step
            monkeypatch.setattr("qdwt.transform.routes.is_recording", lambda traced=traced: traced)
            x = torch.rand(2048, 2048, requires_grad=True)
            coeffs = layer(x)
            y = layer.inverse(coeffs)
            assert coeffs.low.mean().item() == pytest.approx(2 * x.mean().item(), rel=1e-4)
            assert (y - x).abs().max() < 1e-5
            (gradient,) = torch.autograd.grad(coeffs.flatten().square().sum() + y.square().sum(), x)
            assert (gradient - 4 * x).abs().max() < 1e-4
    finally:
        torch.set_num_threads(threads)
        qdwt.clear_cache()
