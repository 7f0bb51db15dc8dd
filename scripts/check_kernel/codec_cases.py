"""Random pictures, and what the codec's plain Python code makes of them, in the order that check_codec.cpp reads."""

import functools
from collections.abc import Iterable, Iterator
from unittest.mock import patch

import numpy as np

from qdwt.codec import cleanup, entropy, native, pyramid
from qdwt.codec.context import FINE
from qdwt.codec.model import load_model
from qdwt.codec.rangecoder import SymbolWriter

CASES_A_PICTURE = 5  # it holds several levels and colours
# These come first. They need several threads, two blocks of cells, and several windows of the clean-up.
SPECIAL_SIZES = (90, 100), (3, 600), (530, 9)
MOST_PIXELS = 6000


def codec_cases(variant: str, cases: int) -> bytes:
    model = load_model()
    layers, powers, tails = native.packed_model(model)
    weights = powers, tails, *layers, *native.packed_synthesis(model.synthesis), *cleanup.packed_weights(variant)
    return _joined(weights) + _pictures(len(SPECIAL_SIZES) + cases // CASES_A_PICTURE)


@functools.cache
def _pictures(count: int) -> bytes:
    rng = np.random.default_rng(0)
    sizes = [*SPECIAL_SIZES, *(_random_size(rng) for _ in range(count - len(SPECIAL_SIZES)))]
    with patch.object(native, "instruction_set", None):
        return b"".join(_joined(_picture(3 if n % 3 < 2 else 1, size, rng)) for n, size in enumerate(sizes))


def _random_size(rng: np.random.Generator) -> tuple[int, int]:
    long = int(9 * 60 ** rng.random())  # up to 8, there would be no level
    short = int(min(long, MOST_PIXELS / long) ** rng.random())
    return (long, short) if rng.random() < 0.5 else (short, long)


def _picture(colours: int, size: tuple[int, int], rng: np.random.Generator) -> Iterator[np.ndarray]:
    scale, density = rng.choice([0.2, 1, 3000]), rng.random()

    def draw(zeros: np.ndarray) -> np.ndarray:
        values = (scale * rng.standard_cauchy(zeros.shape)).clip(-(2**28), 2**28)
        return (values * (rng.random(zeros.shape[-2:]) < density)).astype(np.int32)

    symbols, model, writer = pyramid.zeros(colours, size).map(draw), load_model(), SymbolWriter()
    yield np.array([colours, *size, len(symbols.bands)], np.int64)
    for level in entropy.levels(symbols._replace(low=symbols.low.astype(np.int64)), size, model.synthesis):
        for colour, values in enumerate(symbols.bands[level.number]):
            entropy.code_colour(writer, model, level, colour, values)
        fits = max(abs(level.low).max(), FINE * int(abs(level.values).max())) < 2**15
        yield np.array([level.number, *level.grid, *level.inside, fits], np.int64)
        yield from (level.low, level.finer_low(model.synthesis), level.values)
    yield np.frombuffer(writer.finish(), np.uint8)
    picture = 2 * rng.standard_normal((colours, *size), np.float32) ** 3
    yield from (picture, cleanup.estimate_error(picture))


def _joined(arrays: Iterable[np.ndarray]) -> bytes:
    return b"".join(array.nbytes.to_bytes(8, "little") + array.tobytes() for array in arrays)
