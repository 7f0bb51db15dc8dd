"""Complex bands, and complex images."""

import numpy as np
import pytest
import reference
import torch
from torch.testing import assert_close

import qdwt
from datasets.synthetic import grating
from qdwt import QDWT, banks

TWELVE = banks.ComplexFrame(directions=12)
MIXED = [TWELVE, "complex", "frame"]


def test_each_level_has_its_own_directions(device, path):
    layer, x = QDWT(3, MIXED), torch.rand(16, 24, dtype=torch.float64, device=device)
    coeffs = layer(x)
    low, bands = reference.decompose(x.cpu().numpy(), 3, MIXED)
    assert_close([coeffs.low, *coeffs.bands], [torch.tensor(part, device=device) for part in (low, *bands)])
    assert layer.band_shapes((16, 24)) == [(12, 8, 12), (6, 4, 6), (6, 2, 3)]
    assert_close(coeffs.flatten().norm(), x.norm())
    bent = coeffs.map(torch.sin)
    expected = reference.reconstruct(low, [band.cpu().numpy() for band in bent.bands], MIXED)
    np.testing.assert_allclose(layer.inverse(bent).cpu(), expected, atol=1e-12)


def test_angles_and_gains_have_an_entry_for_each_level_only_where_levels_differ():
    layer = QDWT(3, MIXED)
    assert layer.angles == [TWELVE.angles, QDWT().angles, QDWT().angles]
    assert QDWT(2, ["complex", "frame"]).angles == QDWT().angles
    assert QDWT(2, TWELVE).noise_gains((16, 16)).shape == (2, 12)
    responses = layer(torch.eye(16 * 24).view(-1, 16, 24)).bands
    assert_close(layer.noise_gains((16, 24)), [bands[:, :, 1, 1].norm(dim=0) for bands in responses])


@pytest.mark.parametrize("band", range(12))
def test_a_grating_has_a_flat_envelope_in_the_band_of_its_angle(band):
    layer = QDWT(1, TWELVE)
    angle = np.radians(layer.angles[band])
    direction = np.array([np.cos(angle), np.sin(angle)])
    cycles = np.round(40 * direction / abs(direction).max())
    magnitudes = layer(torch.tensor(grating((128, 128), tuple(cycles * 2 * np.pi / 128)))).bands[0].abs()
    assert magnitudes.mean((1, 2)).argmax() == band
    assert magnitudes[band].std() < 0.01 * magnitudes[band].mean()


@pytest.mark.parametrize("decimate", [True, False])
def test_real_parts_and_the_lowpass_alone(wavelet, decimate, device, path):
    layer, x = QDWT(2, wavelet, decimate=decimate), torch.rand(2, 13, 18, device=device, requires_grad=True)
    (low, bands), (same_low, parts) = layer(x), layer.real_bands(x)
    pairs = [torch.complex(part[:, ::2], part[:, 1::2]) if any(layer.is_complex) else part for part in parts]
    assert_close([*pairs, same_low, layer.lowpass(x)], [*bands, low, low])
    assert_close(*(torch.autograd.grad(y.sin().sum(), x) for y in (layer.lowpass(x), low)))


@pytest.mark.parametrize(
    "wavelet", ["complex", "compact-complex", ["complex12", "complex"], ["frame", "complex"]], ids=str
)
@pytest.mark.parametrize("decimate", [True, False])
def test_the_inverse_takes_what_real_bands_gives(wavelet, decimate, path):
    layer, x = QDWT(2, wavelet, mode="symmetric", decimate=decimate), torch.rand(2, 13, 16)
    (low, bands), doubled = layer.real_bands(x), layer(x).map(lambda bands: 2 * bands)
    for back in layer.inverse, layer.adjoint:
        assert_close(back((low, [2 * level for level in bands]), size=(13, 16)), back(doubled))


def test_real_bands_of_a_complex_level_have_no_imaginary_part():
    magnitudes = qdwt.decompose(torch.rand(16, 16), 2, "complex").map(torch.abs)
    assert_close(qdwt.reconstruct(magnitudes), qdwt.reconstruct(magnitudes.map(lambda band: band + 0j)))


def test_lazy_conjugates_are_honoured(path):
    layer = QDWT(1, "complex")
    coeffs = layer(x := torch.rand(2, 16, 16, requires_grad=True))
    assert_close(layer.inverse(coeffs.map(torch.conj)), layer.inverse(coeffs.map(torch.conj_physical)))
    weight = torch.randn_like(coeffs.bands[0])
    (gradient,) = torch.autograd.grad(coeffs.bands[0].conj(), x, weight)
    assert_close(gradient, layer.adjoint(coeffs.replace(low=0 * coeffs.low, bands=[weight.conj_physical()])))


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_a_complex_image_is_its_two_parts(layer, dtype, device):
    z = torch.randn(2, 13, 10, dtype=dtype, device=device).conj()
    if any(layer.is_complex):
        with pytest.raises(TypeError, match=r"torch\.stack"):
            layer(z)
        return
    coeffs = layer(z)
    assert_close(coeffs.flatten(), torch.complex(layer(z.real).flatten(), layer(z.imag).flatten()))
    assert_close(layer.inverse(coeffs), z)
    assert_close(layer.adjoint(coeffs).imag, layer.adjoint(layer(z.imag)))


def test_one_complex_part_makes_a_complex_image():
    coeffs = qdwt.decompose(torch.rand(9, 12), 2)
    turned = qdwt.reconstruct(coeffs.map(lambda band: 1j * band))
    assert_close(turned.real, qdwt.reconstruct(coeffs.select(levels=[], low=True)))
    assert_close(turned.imag, qdwt.reconstruct(coeffs.select()))


def test_gradients_and_empty_batches_of_complex_images():
    layer, z = QDWT(1, "orthonormal"), torch.randn(5, 6, dtype=torch.complex128, requires_grad=True)
    assert torch.autograd.gradcheck(lambda z: layer.inverse(layer(z).map(torch.sin)), z, fast_mode=True)
    assert layer.inverse(layer(z[None][:0])).shape == (0, 5, 6)


def test_a_design_must_say_what_it_builds():
    class Silent(banks.Design):
        lattice = "dyadic"

        def build(self, shape):
            return qdwt.filter_bank("complex", shape)

    with pytest.raises(ValueError, match="is_complex=False, but builds a bank with True"):
        QDWT(1, Silent())(torch.rand(8, 8))
