import copy
import pickle

import numpy as np
import pytest
import reference
import torch
from scipy.signal import correlate2d
from skimage import data

import qdwt
from qdwt.banks import Compact, CompactComplex
from qdwt.banks.compact import PARITIES, TO_PARITY_BASIS
from qdwt.banks.compact_lattice import DELAYED, PARAMETERS, Anchor, lattice_stages, lattice_taps, named_anchor
from qdwt.banks.mirror_lattice import complex_lattice

TURNED = Compact(np.random.default_rng(0).normal(0, 0.5, PARAMETERS))
DESIGNS = [Compact(), TURNED, CompactComplex()]


def convolved(x, taps):
    """One periodic level by its definition."""
    side = taps.shape[-1]
    rows, columns = (np.arange(n + side - 2) - (side // 2 - 1) for n in x.shape)
    wrapped = x[rows[:, None] % x.shape[0], columns % x.shape[1]]
    return np.stack([correlate2d(wrapped, f, "valid")[::2, ::2] for f in taps])


def distance_from_tight(taps):
    """Of the matrix of one level, at a size where the filters' overlaps do not wrap round."""
    n = 2 * taps.shape[-1]
    whole = np.pad(taps, ((0, 0), (0, n // 2), (0, n // 2)))
    matrix = np.concatenate([np.roll(whole, (a, b), (1, 2)) for a in range(0, n, 2) for b in range(0, n, 2)])
    matrix = matrix.reshape(-1, n * n)
    return abs(matrix.T @ matrix - np.eye(n * n)).max()


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_the_taps_are_a_tight_frame_whose_bands_ignore_a_constant(design):
    assert distance_from_tight(design.taps) < 1e-14
    np.testing.assert_allclose(design.taps.sum((1, 2)), 2 * np.eye(len(design.taps))[0], atol=1e-14)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3, 1e12, 1e100])
def test_any_parameters_give_a_tight_frame(scale):
    taps = lattice_taps(np.random.default_rng(1).normal(0, scale, PARAMETERS))
    assert distance_from_tight(taps) < 1e-13
    np.testing.assert_allclose(taps.sum((1, 2)), 2 * np.eye(7)[0], atol=1e-13)


@pytest.mark.parametrize("shape", [(2, 2), (4, 10), (18, 16)])
@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_the_spectra_are_those_of_the_taps(design, shape):
    x = np.random.default_rng(0).normal(size=shape)
    low, (bands,) = reference.decompose(x, 1, design)
    direct = convolved(x, design.taps)
    np.testing.assert_allclose(low, direct[0], atol=1e-13)
    np.testing.assert_allclose(bands, direct[1::2] + 1j * direct[2::2] if design.is_complex else direct[1:], atol=1e-13)


@pytest.mark.parametrize(("name", "like", "centre"), [("compact", "frame", 0), ("compact-complex", "complex", 0.5)])
def test_bands_have_the_order_and_signs_of_the_fft_wavelets(name, like, centre):
    ours, theirs = (qdwt.filter_bank(wavelet, (32, 32)).analysis for wavelet in (name, like))
    w = 2 * np.pi * np.fft.fftfreq(32)
    ours = ours * np.exp(1j * centre * (w[:, None] + w))
    ours, theirs = (m.reshape(7, -1) / np.linalg.norm(m, axis=(1, 2))[:, None] for m in (ours, theirs))
    likeness = (ours @ theirs.conj().T).real
    assert likeness.argmax(1).tolist() == list(range(7))
    assert likeness.diagonal().min() > 0.6


@pytest.mark.parametrize("design", [Compact(), TURNED], ids=repr)
def test_the_stages_are_the_factors_of_the_taps(design):
    x = np.random.default_rng(0).normal(size=(12, 18))
    first, stages = lattice_stages(design.parameters)
    blocks = np.roll(x, (3, 3), (0, 1)).reshape(6, 2, 9, 2).swapaxes(1, 2).reshape(6, 9, 4)
    channels = blocks @ first.T
    for axis, delayed, rest in stages:
        channels = np.roll(channels, -1, axis) @ delayed @ delayed.T + channels @ rest @ rest.T
    np.testing.assert_allclose(channels.transpose(2, 0, 1), convolved(x, design.taps), atol=1e-13)
    assert tuple(stage.delayed.shape[1] for stage in stages) == DELAYED


def test_the_complex_filters_are_even_or_odd_in_the_parity_basis():
    np.testing.assert_allclose(TO_PARITY_BASIS @ TO_PARITY_BASIS.T, np.eye(13), atol=1e-15)
    for f, (down, across) in zip(np.tensordot(TO_PARITY_BASIS, CompactComplex().taps, 1), PARITIES, strict=True):
        np.testing.assert_allclose(f[::-1], down * f, atol=1e-15)
        np.testing.assert_allclose(f[:, ::-1], across * f, atol=1e-15)


def test_the_real_taps_still_invert_themselves_in_int8():
    step, x = abs(Compact().taps).max() / 127, data.camera()[100:164, 200:264] / 255
    weight = torch.tensor(np.round(Compact().taps / step) * step)[:, None]
    back = torch.conv_transpose2d(torch.conv2d(torch.tensor(x)[None], weight, stride=2), weight, stride=2)[0].numpy()
    assert -10 * np.log10(np.mean((back - x)[6:-6, 6:-6] ** 2)) > 48


def test_the_complex_stages_are_the_factors_of_the_taps():
    x, (entry, differences, sums) = np.random.default_rng(0).normal(size=(16, 18)), complex_lattice()
    channels = np.roll(x, (6, 6), (0, 1)).reshape(8, 2, 9, 2).swapaxes(1, 2).reshape(8, 9, 4) @ entry.T
    for stage, (d, s) in enumerate(zip(differences, sums, strict=True)):
        for late in (d @ d.T / 2, np.eye(13) - s @ s.T / 2):
            channels = channels + (np.roll(channels, -1, stage % 2) - channels) @ late
    expected = convolved(x, CompactComplex().taps)
    np.testing.assert_allclose((channels @ TO_PARITY_BASIS).transpose(2, 0, 1), expected, atol=1e-13)


def test_torch_gives_the_same_taps_and_a_gradient_for_every_parameter():
    parameters = torch.tensor(TURNED.parameters, requires_grad=True)
    np.testing.assert_allclose(lattice_taps(parameters, torch).detach(), TURNED.taps, atol=1e-14)
    assert torch.autograd.gradcheck(lambda p: lattice_taps(p, torch), parameters, fast_mode=True)
    slopes = [(lattice_taps(1e-6 * step) - Compact().taps).ravel() / 1e-6 for step in np.eye(PARAMETERS)]
    assert np.linalg.cond(slopes) < 100


def test_the_lattice_is_traced_whole():
    anchor = Anchor(*map(torch.tensor, named_anchor()))
    compiled = torch.compile(lambda p: lattice_taps(p, torch, anchor), backend="eager", fullgraph=True)
    np.testing.assert_allclose(compiled(torch.tensor(TURNED.parameters)), TURNED.taps, atol=1e-14)


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_designs_are_immutable_values(design):
    for twin in (copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert twin == design
        assert hash(twin) == hash(design)
        assert not twin.taps.flags.writeable
    assert [other == design for other in DESIGNS].count(True) == 1


def test_parameters_are_copied_and_compared_by_value():
    parameters = -np.zeros(PARAMETERS, np.float32)
    design = Compact(parameters)
    parameters[0] = 1
    assert design == Compact() == Compact([0] * PARAMETERS) != Compact(parameters)


@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        (np.zeros(83), ValueError, r"\(84,\), got \(83,\)"),
        (np.full(84, np.nan), ValueError, "finite"),
        (np.zeros(84, complex), TypeError, "real numbers"),
        ("compact", TypeError, "real numbers"),
    ],
)
def test_bad_parameters(parameters, error, message):
    with pytest.raises(error, match=message):
        Compact(parameters)
