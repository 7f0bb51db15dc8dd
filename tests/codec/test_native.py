"""The compiled kernel against the plain code, and installs that lack one part or another."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from codec import reference_decoder

from qdwt.codec import cleanup, decode, encode, entropy, native, pyramid, read_header
from qdwt.codec.colour import ColourSpace
from qdwt.codec.context import LevelContext
from qdwt.codec.model import load_model

each_instruction_set = pytest.mark.parametrize("name", native.INSTRUCTION_SETS)


def random_symbols(colours, size, scale, density):
    rng = np.random.default_rng(0)

    def draw(zeros):
        values = (scale * rng.standard_cauchy(zeros.shape)).clip(-(2**28), 2**28)
        return (values * (rng.random(zeros.shape[-2:]) < density)).astype(np.int32)

    return pyramid.zeros(colours, size).map(draw)


@each_instruction_set
@pytest.mark.parametrize(
    ("colours", "size", "scale", "density"),
    [
        (3, (40, 70), 0.5, 0.6),
        (3, (9, 33), 3000, 1),  # long tails, and sums that are clipped
        (1, (1, 13), 2, 1),  # a grid that is its own neighbour
        (3, (3, 600), 0.2, 0.3),  # two blocks
    ],
)
def test_the_kernel_writes_and_reads_the_plain_coder_s_bytes(name, colours, size, scale, density, monkeypatch):
    pytest.importorskip("constriction")
    symbols = random_symbols(colours, size, scale, density)
    monkeypatch.setattr(native, "instruction_set", None)
    stream = entropy.write_pyramid(symbols, size)
    monkeypatch.setattr(native, "instruction_set", name)
    assert entropy.write_pyramid(symbols, size) == stream
    read = entropy.read_pyramid(stream, pyramid.zeros(colours, size), size)
    assert all(map(np.array_equal, [read.low, *read.bands], [symbols.low, *symbols.bands]))


@each_instruction_set
@pytest.mark.parametrize("shape", [(3, 1, 1), (1, 7, 30), (3, 135, 26), (3, 10, 531), (1, 522, 9), (1, 259, 5)])
def test_the_kernel_s_clean_up_is_the_documented_one(name, shape, monkeypatch):
    monkeypatch.setattr(native, "instruction_set", name)
    colours = 2 * np.random.default_rng(0).standard_normal(shape, np.float32) ** 3
    cropped = np.pad(colours, [(0, 0), (0, 2), (0, 3)], constant_values=np.nan)[:, :-2, :-3]
    np.testing.assert_allclose(cleanup.estimate_error(cropped), reference_decoder.clean_up(colours), atol=2e-5)


@each_instruction_set
@pytest.mark.parametrize(("channels", "dtype"), [(1, np.uint8), (3, np.uint8), (1, np.uint16), (3, np.uint16)])
def test_the_kernel_s_pixels_are_rounded_and_clipped(name, channels, dtype, monkeypatch):
    monkeypatch.setattr(native, "instruction_set", name)
    space, most = ColourSpace((73, 90, 52, 73, 0, -104, 73, -90, 52), (120, 90, 200)), np.iinfo(dtype).max - 9
    colours = 50 * np.random.default_rng(0).standard_normal((channels, 9, 37), np.float32)
    matrix, origin = space.affine(channels, dtype)
    exact = (np.tensordot(matrix, 2.5 * colours.astype(float), 1) + origin).clip(7, most).transpose(1, 2, 0)
    pixels = native.to_pixels(space, colours, 2.5, np.dtype(dtype), (7, most))
    assert pixels.dtype == dtype
    np.testing.assert_allclose(pixels, exact, atol=0.52, rtol=0)


@each_instruction_set
@pytest.mark.parametrize("grid", [(1, 1), (2, 7), (9, 3)])
@pytest.mark.parametrize(("low", "value"), [(32767, -2047), (-32768, 0), (0, 2048), (1 << 32, 0)])
def test_the_kernel_s_lowpass_is_exact_on_both_sides_of_its_limit(name, grid, low, value, monkeypatch):
    monkeypatch.setattr(native, "instruction_set", name)
    rng, kernel = np.random.default_rng(0), load_model().synthesis
    level = LevelContext(0, grid, rng.integers(-999, 999, (2, 2 * grid[0], 2 * grid[1])), None)
    level.values[:] = rng.integers(-99, 99, level.values.shape)
    level.low[1, -1, -1], level.values[0, 11, 0, 0] = low, value
    assert np.array_equal(native.finer_low(level, kernel), level.finer_low(kernel))


@pytest.mark.skipif(not native.INSTRUCTION_SETS, reason="the kernel is not built")
def test_the_number_of_threads_changes_nothing(monkeypatch):
    size, results = (60, 600), []
    symbols, colours = random_symbols(3, size, 0.3, 0.5), np.random.default_rng(0).standard_normal((3, *size), "f")
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        stream = entropy.write_pyramid(symbols, size)
        assert np.array_equal(entropy.read_pyramid(stream, pyramid.zeros(3, size), size).bands[0], symbols.bands[0])
        results.append((stream, cleanup.estimate_error(colours).tobytes()))
    assert results[0] == results[1]


def test_with_neither_the_kernel_nor_constriction_the_error_names_the_remedy(photo, samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "constriction", None)
    if native.instruction_set:
        assert decode(encode(photo[:30, :40], quality=20)).shape == (30, 40, 3)
    monkeypatch.setattr(native, "instruction_set", None)
    for call in (lambda: encode(photo[:30, :40]), lambda: decode(samples["rgb"])):
        with pytest.raises(ModuleNotFoundError, match=r"pip install .constriction"):
            call()
    assert read_header(samples["rgb"]).channels == 3


def test_without_imagecodecs_only_jpeg_xl_is_missing(photo, samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    pixels = photo[:30, :40] * np.uint16(257)
    assert np.array_equal(decode(encode(pixels, lossless=True)), pixels)
    with pytest.raises(ModuleNotFoundError, match="pip install imagecodecs"):
        decode(samples["jpeg-xl"])


@pytest.mark.slow
def test_the_rest_of_qdwt_needs_none_of_them():
    program = """
import sys
sys.modules.update(dict.fromkeys(["constriction", "imagecodecs", "qdwt.codec._kernel"]))
import torch, qdwt
x = torch.rand(1, 1, 32, 32)
assert qdwt.denoise(x, 0.1).shape == qdwt.QDWT(2).inverse(qdwt.QDWT(2)(x)).shape
assert qdwt.decode(qdwt.encode(torch.ones(3, 4, dtype=torch.uint8).numpy(), lossless=True)).all()
"""
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, check=True
    )
