"""The shortcuts that only large pictures take, and the parts that have a theorem or a peer."""

import numpy as np
import pytest
import torch
from codec import reference_decoder

from qdwt.banks.learned import load_basis
from qdwt.codec import cleanup, decode, encode, entropy, margin, native, pyramid, strips
from qdwt.codec.colour import Turn
from qdwt.codec.context import compand
from qdwt.codec.model import WEIGHTS, load_model
from qdwt.codec.rangecoder import SymbolReader, SymbolWriter
from qdwt.codec.rate import search
from qdwt.transform import QDWT


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("shape", [(1400, 24), (20, 1284)])
def test_windows_give_the_periodic_transform(shape):
    image = normal(1, *shape)
    low, cells = pyramid.analyse_level(image)
    exact = QDWT(1, load_basis(WEIGHTS / "bank-1.npz"))(torch.from_numpy(image).double())
    np.testing.assert_allclose(low, exact.low, atol=5e-6)
    np.testing.assert_allclose(cells[:, 1::2], exact.bands[0][:, :, 1::2], atol=5e-6)
    np.testing.assert_allclose(pyramid.synthesise_level(low, cells), image, atol=5e-6)


def test_windows_give_the_whole_clean_up(monkeypatch):
    monkeypatch.setattr(native, "instruction_set", None)
    monkeypatch.setattr(cleanup, "_WINDOW", 40)
    colours = normal(3, 81, 102)
    np.testing.assert_allclose(cleanup.estimate_error(colours), reference_decoder.clean_up(colours), atol=2e-5)


def test_strips_change_nothing(photo, monkeypatch):
    data = encode(photo, quality=40)
    pixels = decode(data)
    monkeypatch.setattr(strips, "_POSITIONS", 1)
    assert encode(photo, quality=40) == data
    assert np.array_equal(decode(data), pixels)


def test_the_margin_changes_no_pixel_and_makes_coefficients_sparser(photo):
    colours = photo[None, ..., 1] - np.float32(128)
    sparse = pyramid.analyse(margin.with_margin(colours))
    plain = pyramid.analyse(np.pad(colours, [(0, 0), (0, 19), (0, 34)], "edge"))
    np.testing.assert_allclose(pyramid.synthesise(sparse)[:, :141, :190], colours, atol=1e-3)
    assert sum((abs(b) > 10).sum() for b in sparse.bands) < sum((abs(b) > 10).sum() for b in plain.bands)


def test_the_integer_lowpass_follows_the_real_one():
    kernel = load_model().synthesis
    symbols = pyramid.zeros(1, (40, 40)).map(lambda zeros: np.rint(9 * normal(*zeros.shape)).astype(np.int64))
    for level in entropy.levels(symbols, (40, 40), kernel):
        level.values[:] = symbols.bands[level.number]
    real = pyramid.synthesise(symbols.map(np.float32))
    assert np.std(level.finer_low(kernel) / 16 - real) < 0.05 * real.std()


def test_the_turns_are_rotations_that_find_a_picture_s_own_axes():
    turn = Turn(5, -3, 2)
    np.testing.assert_allclose(turn.matrix().T @ turn.matrix(), np.eye(3), atol=1e-12)
    pixels = np.rint(128 + (normal(200, 200, 3) * [30, 10, 3]) @ turn.matrix().T).clip(0, 255).astype(np.uint8)
    assert Turn.fit(pixels) == turn
    assert Turn.fit(pixels[..., [0, 0, 0]]).axes()[::3] == (73, 73, 73)


def test_companding_is_the_documented_function():
    values = np.concatenate([np.arange(-600, 600), *(2**n + np.arange(-18, 2) for n in range(9, 40))])
    assert compand(values).tolist() == reference_decoder.compand(values)


def test_the_range_coder_uses_exactly_the_documented_frequencies():
    pytest.importorskip("constriction")
    rng = np.random.default_rng(0)
    weights = 2 ** rng.integers(0, 25, (9, 2000)) - rng.integers(0, 2, (9, 2000))
    symbols, numbers = rng.integers(0, 9, 2000), rng.integers(0, 2**28, 50)
    writer = SymbolWriter()
    writer.weighted(symbols, weights.astype(float))
    writer.raw(numbers, np.full(50, 28))
    reader, second = SymbolReader(writer.finish()), reference_decoder.RangeDecoder(writer.finish())
    assert [second.weighted(column) for column in weights.T] == symbols.tolist()
    assert np.array_equal(reader.weighted(0 * symbols, weights.astype(float)), symbols)
    assert np.array_equal(reader.raw(0 * numbers, np.full(50, 28)), numbers)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_search_returns_only_what_passes(sign):
    def run(function):
        return search(lambda i: function(sign * i), 0, (-9000, 9000), slope=sign * 1e-3, tolerance=0.01)

    assert 0 <= np.sinh((sign * run(lambda i: np.sinh((i - 4321) / 300)) - 4321) / 300) <= 0.01
    assert sign * run(lambda i: np.inf if i >= 777 else -1.0) == 777
    assert sign * run(lambda i: 5.0) == -9000
    assert run(lambda i: -1e-4) is None
