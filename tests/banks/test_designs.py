import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy.ndimage import distance_transform_edt

import qdwt
from qdwt import banks
from qdwt.banks.geometry import grid
from qdwt.banks.learned import KERNEL_SHAPE, Learned

SAMPLES = Path(__file__).parent / "samples"


def residual(bank):
    return max(banks.identity_summation(bank), banks.shift_cancellation(bank), banks.realness(bank))


@pytest.mark.parametrize("shape", [(4, 4), (4, 20), (12, 8), (24, 36), (48, 48), (20, 132), (192, 256)])
def test_conditions_hold(wavelet, shape):
    bank = qdwt.filter_bank(wavelet, shape)
    assert bank.analysis.shape == bank.synthesis.shape == (13 if wavelet == "complex12" else 7, *shape)
    assert residual(bank) < 1e-12
    assert abs(bank.analysis[1:, 0, 0]).max() < 1e-13
    assert bank.analysis[0, 0, 0] == pytest.approx(1)
    assert bank.lattice == "dyadic" or banks.lowpass_condition(bank) < 1e-12


@pytest.mark.parametrize("shape", [(2, 2), (6, 10), (14, 4)])
def test_frame_takes_any_even_size(shape):
    assert residual(qdwt.filter_bank("frame", shape)) < 1e-12


@pytest.mark.parametrize("name", ["compact", "compact-complex"])
def test_the_compact_frames_take_any_even_size(name):
    for shape in [(2, 2), (2, 6), *(2 * np.random.default_rng(0).integers(1, 40, (6, 2)))]:
        bank = qdwt.filter_bank(name, shape)
        assert residual(bank) < 1e-12
        assert banks.frame_bounds(bank) == pytest.approx((1, 1), abs=1e-12)


def dense(filters, lattice):
    """One level of real wavelets as a matrix, coefficients × pixels."""
    atoms = [reference.atoms(m, lattice if j else "dyadic").real for j, m in enumerate(filters)]
    return np.concatenate([band.reshape(-1, filters[0].size) for band in atoms])


def test_dense_matrices_are_inverses_with_the_stated_bounds(wavelet):
    bank = qdwt.filter_bank(wavelet, (16, 24))
    analysis, synthesis = (dense(m, bank.lattice) for m in bank.real_filters())
    assert len(analysis) == 96 * (
        4 if bank.lattice == "quincunx" else 25 if wavelet == "complex12" else 13 if bank.is_complex else 7
    )
    np.testing.assert_allclose(synthesis.T @ analysis, np.eye(16 * 24), atol=1e-12)
    np.testing.assert_allclose(banks.frame_bounds(bank), np.linalg.eigvalsh(analysis.T @ analysis)[[0, -1]])


def test_each_condition_sees_its_own_fault():
    m = qdwt.filter_bank("orthonormal", (32, 32)).analysis
    louder, no_phases, turned = (qdwt.FilterBank(f, f, "quincunx") for f in (1.1 * m, abs(m), 1j * m))
    assert [banks.identity_summation(louder), banks.lowpass_condition(louder)] == pytest.approx([0.21, 0.21])
    assert banks.shift_cancellation(louder) < 1e-12
    assert banks.identity_summation(no_phases) < 1e-12 < 0.5 < banks.shift_cancellation(no_phases)
    assert banks.shift_cancellation(turned) < 1e-12 < 1 < banks.realness(turned)


@pytest.mark.parametrize(
    ("name", "tail", "alias"),
    [("frame", 2e-5, 1e-3), ("orthonormal", 2e-2, 1e-2), ("shannon", 6e-2, 1e-12), ("compact", 1e-25, 0.035)],
)
def test_localisation(name, tail, alias):
    m, (w1, w2) = qdwt.filter_bank(name, (256, 256)).analysis, grid((256, 256))
    energy = abs(np.fft.ifft2(m)) ** 2
    beyond_16_pixels = np.hypot(w1, w2) > np.pi / 8
    assert (energy[:, beyond_16_pixels].sum(1) / energy.sum((1, 2))).max() <= tail
    for j, power in enumerate(abs(m) ** 2):
        outside = np.pad(banks.region(w1, w2) != j, 40, "wrap")
        assert power[distance_transform_edt(outside)[40:-40, 40:-40] > 33].sum() / power.sum() <= alias


def test_tuned_is_well_localised():
    energy = abs(np.fft.ifft2(qdwt.filter_bank("tuned", (128, 128)).analysis)) ** 2
    assert (energy[:, np.hypot(*grid((128, 128))) > np.pi / 4].sum(1) / energy.sum((1, 2))).max() < 1e-4


@pytest.mark.parametrize("shape", [(24, 24), (48, 72), (20, 28)])
def test_shannon_is_an_indicator_except_where_an_orbit_holds_its_mirror_image(shape):
    modulus, (w1, w2) = abs(qdwt.filter_bank("shannon", shape).analysis), grid(shape)
    own_mirror = (abs(np.sin(2 * (w1 + w2))) < 1e-9) & (abs(np.sin(2 * (w1 - w2))) < 1e-9)
    assert own_mirror.sum() <= 32
    np.testing.assert_allclose(modulus[:, ~own_mirror], modulus[:, ~own_mirror].round(), atol=1e-14)
    inside = np.ptp([banks.region(w1 + a, w2 + b) for a in (-1e-6, 1e-6) for b in (-2e-6, 2e-6)], axis=0) == 0
    assert (modulus.argmax(0) == banks.region(w1, w2))[inside].all()


def test_singular_boundaries_are_the_corners_of_both_squares():
    found = banks.boundaries("quincunx")
    corners = [b for b in found if any(np.isclose(abs(w1), abs(w2)) for w1, w2 in (b.start, b.end))]
    along_an_edge = [b for b in corners if np.isclose(b.start, b.end).any()]
    assert [b for b in found if not b.regular] == along_an_edge
    assert len(along_an_edge) == 16
    assert all(b.regular for b in banks.boundaries("dyadic"))


@pytest.mark.parametrize(("name", "lattice"), [("orthonormal", "quincunx"), ("frame", "dyadic")])
def test_filters_jump_on_the_singular_boundaries_alone(name, lattice):
    modulus = abs(qdwt.filter_bank(name, (384, 384)).analysis)
    for start, end, _, regular in banks.boundaries(lattice):
        middle = np.add(start, end) / 2 * 192 / np.pi
        across = np.subtract(end, start)[::-1] * (1, -1)
        a, b = ((middle + sign * across / abs(across).max()).round().astype(int) % 384 for sign in (1, -1))
        assert (abs(modulus[:, a[0], a[1]] - modulus[:, b[0], b[1]]).max() < 0.2) == regular


@pytest.mark.parametrize("seed", range(8))
def test_any_allowed_parameters_give_an_exact_bank(seed):
    rng = np.random.default_rng(seed)
    widths = dict(zip(("ring", "slope", "diagonal", "outer"), rng.uniform(0.01, (1, 1 / 3, 2 / 3, 1)), strict=True))
    designs = [banks.Orthonormal(**widths), banks.Frame(inward=rng.uniform(0, 0.5), **widths)]
    designs += [Learned(base, rng.normal(0, 0.1, KERNEL_SHAPE)) for base in designs]
    for design in designs:
        bank = qdwt.filter_bank(design, 4 * rng.integers(1, 20, 2))
        assert residual(bank) < (1e-11 if isinstance(design, Learned) else 1e-12)
        assert abs(bank.analysis[1:, 0, 0]).max() < 1e-12


@pytest.mark.parametrize("design", [banks.Frame, banks.Orthonormal])
def test_widths_at_their_least_give_an_exact_bank(design):
    for name in ("ring", "slope", "diagonal", "outer"):
        assert residual(design(**{name: 0.01}).build((48, 72))) < 1e-12


def test_named_wavelets_keep_their_values(wavelet):
    (sample,) = SAMPLES.glob(f"{wavelet}-v?.npz")
    stored, bank = qdwt.FilterBank.load(sample), qdwt.filter_bank(wavelet, (16, 24))
    assert (stored.lattice, stored.is_complex) == (bank.lattice, bank.is_complex)
    np.testing.assert_allclose(bank.analysis, stored.analysis, atol=1e-7)
    np.testing.assert_allclose(bank.synthesis, stored.synthesis, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qdwt.filter_bank("morlet", (8, 8)), ValueError, "'morlet'.*'frame'"),
        (lambda: qdwt.filter_bank(3, (8, 8)), TypeError, "design"),
        (lambda: qdwt.filter_bank("shannon", (8, 10)), ValueError, r"\(8, 12\) would work"),
        (lambda: qdwt.filter_bank("frame", (0, 8)), ValueError, "at least"),
        (lambda: qdwt.filter_bank("frame", 8), TypeError, "two integers"),
        (lambda: banks.Frame(ring=-1), ValueError, "ring must be between"),
        (lambda: banks.Orthonormal(slope=float("nan")), ValueError, "slope"),
        (lambda: banks.Frame(outer="wide"), TypeError, "outer"),
        (lambda: qdwt.FilterBank(np.ones((6, 4, 4)), np.ones((6, 4, 4)), "dyadic"), ValueError, r"\(7, H, W\)"),
        (lambda: qdwt.FilterBank(np.ones((7, 4, 4)), np.ones((7, 4, 4)), "hex"), ValueError, "'hex'"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_banks_need_no_torch():
    code = "import sys, qdwt; qdwt.filter_bank('tuned', (8, 8)); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_users_design_has_an_angle_for_each_direction():
    class Twelve(banks.Design):
        directions, is_complex, lattice = 12, True, "dyadic"

        def build(self, shape):
            return banks.ComplexFrame(directions=12).build(shape)

    assert Twelve.angles == Twelve().angles == qdwt.QDWT(1, Twelve()).angles == Twelve().build((4, 4)).angles
    own = Twelve()
    own.angles = tuple(range(12))
    assert qdwt.QDWT(1, own).angles == tuple(range(12))
