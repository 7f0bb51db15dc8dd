from pathlib import Path

import numpy as np
import pytest

from qdwt import FilterBank, banks
from qdwt.banks import ComplexFrame
from qdwt.banks.geometry import ANGLES, grid
from qdwt.banks.orbits import mirrored


@pytest.fixture(params=[6, 12])
def design(request):
    return ComplexFrame(directions=request.param)


def residual(bank):
    return max(banks.identity_summation(bank), banks.shift_cancellation(bank), banks.realness(bank))


def coefficients(x, filters):
    """One level by its definition: filter, keep every other sample, and double."""
    return 2 * np.fft.ifft2(np.fft.fft2(x) * filters.conj())[:, ::2, ::2]


def image(coeffs, filters):
    spread = np.zeros(filters.shape, complex)
    spread[:, ::2, ::2] = 2 * coeffs
    return np.fft.ifft2(np.fft.fft2(spread) * filters).sum(0).real


@pytest.mark.parametrize("shape", [(2, 2), (2, 8), (6, 10), (16, 24), (50, 36), (130, 256)])
def test_it_is_a_tight_frame(design, shape):
    bank, x = design.build(shape), np.random.default_rng(0).normal(size=shape)
    coeffs = coefficients(x, bank.analysis)
    assert coeffs.shape == (1 + design.directions, shape[0] // 2, shape[1] // 2)
    assert np.linalg.norm(coeffs) == pytest.approx(np.linalg.norm(x), rel=1e-12)
    np.testing.assert_allclose(image(coeffs, bank.synthesis), x, atol=1e-12)
    assert abs(coeffs[0].imag).max() < 1e-12
    assert abs(coefficients(np.ones(shape), bank.analysis)[1:]).max() < 1e-13
    assert residual(bank) < 1e-12
    assert banks.frame_bounds(bank) == pytest.approx((1, 1), abs=1e-12)


def test_the_real_filters_give_the_real_and_the_imaginary_parts():
    rng = np.random.default_rng(0)
    analysis, synthesis = rng.normal(size=(2, 13, 6, 8, 2)) @ [1, 1j]
    x, bank = rng.normal(size=(6, 8)), FilterBank(analysis, synthesis, "dyadic", is_complex=True)
    whole, parts = coefficients(x, analysis), coefficients(x, bank.real_filters()[0])
    np.testing.assert_allclose(parts[1::2], whole[1:].real, atol=1e-12)
    np.testing.assert_allclose(parts[2::2], whole[1:].imag, atol=1e-12)
    np.testing.assert_allclose(image(parts, bank.real_filters()[1]), image(whole, synthesis), atol=1e-12)


def test_each_condition_sees_its_own_fault_in_a_complex_bank():
    m = ComplexFrame().build((32, 32)).analysis
    two_sided = np.sqrt((m**2 + mirrored(m) ** 2) / 2)
    turned_bands, turned_low = (m * np.array([a, *[b] * 6])[:, None, None] for a, b in ((1, 1j), (1j, 1)))
    louder, aliased, sound, unreal = (
        FilterBank(f, f, "dyadic", is_complex=True) for f in (1.1 * m, two_sided, turned_bands, turned_low)
    )
    assert banks.identity_summation(louder) == pytest.approx(0.21)
    assert banks.identity_summation(aliased) < 1e-12 < 0.5 < banks.shift_cancellation(aliased)
    assert residual(sound) < 1e-12 < 1 < banks.realness(unreal)


def test_each_band_lies_on_the_side_of_its_angle(design):
    power, (w1, w2) = abs(design.build((128, 128)).analysis[1:]) ** 2, grid((128, 128))
    power *= np.hypot(w1, w2) < 2.5
    for band, angle in zip(power, np.radians(design.angles), strict=True):
        turn = np.degrees(np.angle((w1 + 1j * w2) * np.exp(-1j * angle)))
        assert abs(np.average(turn, weights=band)) < (4.5 if design.directions == 6 else 0.5)
        assert band[abs(turn) > 45].sum() < 1e-5 * band.sum()


def test_twelve_directions_halve_the_six():
    assert ComplexFrame().angles == ANGLES
    six, twelve = (banks.filter_bank(ComplexFrame(directions=n), (64, 64)).real_filters()[0][1:] for n in (6, 12))
    six, twelve = ((abs(parts) ** 2).reshape(-1, 2, 64 * 64).sum(1) for parts in (six, twelve))
    assert (twelve @ six.T).argmax(1).tolist() == [j // 2 for j in range(12)]


def test_the_wavelets_are_centred_even_odd_and_short(design):
    wavelets = np.fft.ifft2(design.build((128, 128)).analysis)
    np.testing.assert_allclose(mirrored(wavelets), wavelets.conj(), atol=1e-15)
    energy = abs(wavelets) ** 2
    assert not energy.reshape(len(energy), -1).argmax(1).any()
    tails = energy[:, np.hypot(*grid((128, 128))) > np.pi / 4].sum(1) / energy.sum((1, 2))  # beyond 16 pixels
    assert tails[0] < 5e-4
    assert tails[1:].max() < 3e-5


@pytest.mark.parametrize("side", [64, 96, 256])
def test_a_band_keeps_its_energy_wherever_an_impulse_lies(design, side):
    """At every level down to bands of 3×3 samples. An impulse's coefficients are samples of the wavelet."""
    bank = design.build((side, side))
    for level in range(1, (side // 3).bit_length()):
        step = 2**level
        energy = abs(banks.cascade(bank, level)[1:]) ** 2
        energy = energy.reshape(-1, side // step, step, side // step, step).sum((1, 3))
        assert (np.ptp(energy, (1, 2)) / energy.mean((1, 2))).max() < 0.03


@pytest.mark.parametrize("seed", range(6))
def test_any_allowed_widths_give_an_exact_bank(design, seed):
    rng, ranges = (
        np.random.default_rng(seed),
        {"cutoff": (1, 2), "flatness": (1, 8), "overlap": (0.01, 0.5), "outer": (0.01, 1)},
    )
    widths = {name: rng.choice(limits) if seed % 2 else rng.uniform(*limits) for name, limits in ranges.items()}
    bank = banks.filter_bank(ComplexFrame(directions=design.directions, **widths), 2 * rng.integers(1, 30, 2))
    assert residual(bank) < 1e-12
    assert abs(bank.analysis[1:, 0, 0]).max() < 1e-12


def test_twelve_directions_keep_their_values():
    stored = FilterBank.load(Path(__file__).parent / "samples" / "complex12-v2.npz")
    np.testing.assert_allclose(ComplexFrame(directions=12).build((16, 24)).analysis, stored.analysis, atol=1e-7)
    assert stored.angles == (37.5, 22.5, 7.5, 172.5, 157.5, 142.5, 127.5, 112.5, 97.5, 82.5, 67.5, 52.5)


ONES = np.ones((13, 4, 4))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ComplexFrame(directions=8), ValueError, "6 or 12, got 8"),
        (lambda: ComplexFrame(directions=[12, 6]), TypeError, "6 or 12"),
        (lambda: ComplexFrame(overlap=2), ValueError, "overlap must be between"),
        (lambda: FilterBank(ONES, ONES, "dyadic"), ValueError, "if is_complex"),
        (lambda: FilterBank(ONES[:9], ONES[:9], "dyadic", is_complex=True), ValueError, r"got \(9, 4, 4\)"),
        (lambda: FilterBank(ONES, ONES, "quincunx", is_complex=True), ValueError, "'dyadic'"),
        (lambda: FilterBank(ONES, ONES, "dyadic", is_complex="yes"), TypeError, "True or False"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
