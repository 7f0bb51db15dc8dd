"""The order in which the quantised coefficients are coded, and their probabilities.

The same functions encode and decode. They take the values to write and return the values coded; a reader is given
zeros of the right shape.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from qdwt.codec import native
from qdwt.codec.blas import single_threaded_blas
from qdwt.codec.container import DecodeError
from qdwt.codec.context import AFTER, BEFORE, FINE, Batch, LevelContext
from qdwt.codec.deflated import unzigzag, zigzag
from qdwt.codec.model import MAX_ACTIVATION, PLANES, Model, load_model
from qdwt.codec.pyramid import Pyramid
from qdwt.codec.rangecoder import Coder, SymbolReader, SymbolWriter

PHASES = (0, 0), (1, 1), (0, 1), (1, 0)
BLOCK = 128  # cells a side
ESCAPE = 4  # magnitudes from here on continue in a tail
HEADS = np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])

# A tail is a class, then raw bits. The classes start at 0, 1, 2, 3, 5, 7, 11, 15, ...: two an octave.
TAIL_BITS = np.maximum(np.arange(59) - 1, 0) // 2
TAIL_STARTS = np.cumsum(1 << TAIL_BITS) - (1 << TAIL_BITS)

_CHUNK = 1 << 12  # flags computed at once


def write_pyramid(symbols: Pyramid, size: tuple[int, int]) -> bytes:
    writer = native.NativeCoder() if native.instruction_set else SymbolWriter()
    _code_pyramid(writer, symbols, size, skip=0)
    return writer.finish()


def read_pyramid(stream: bytes, zeros: Pyramid, size: tuple[int, int], *, skip: int = 0) -> Pyramid:
    """Read a pyramid of the shape of `zeros`, but for its `skip` finest levels."""
    return _code_pyramid(
        native.NativeCoder(stream) if native.instruction_set else SymbolReader(stream), zeros, size, skip
    )


@single_threaded_blas()
def _code_pyramid(coder: Coder, source: Pyramid, size: tuple[int, int], skip: int) -> Pyramid:
    """Code the lowpass and then the levels, coarsest first, leaving out the `skip` finest."""
    model = load_model()
    coarsest = np.stack([_code_low(coder, model, plane) for plane in source.low])
    _code_check(coder, coarsest)
    bands: list[np.ndarray] = []
    for level in levels(Pyramid(coarsest, source.bands), size, model.synthesis, skip):
        for colour, values in enumerate(source.bands[level.number]):
            distinct = values if any(values.strides) else values[:1, :1, :1]  # a reader's are all one zero
            if coder.number(int(distinct.any()), 1):
                code_colour(coder, model, level, colour, values)
        _code_check(coder, level.values)
        bands.insert(0, level.values)
    return Pyramid(coarsest, bands)


def levels(pyramid: Pyramid, size: tuple[int, int], kernel: np.ndarray, skip: int = 0) -> Iterator[LevelContext]:
    """Empty levels, coarsest first. Each must be filled in before the next is asked for."""
    level = None
    for number in reversed(range(skip, len(pyramid.bands))):
        h, w = pyramid.bands[number].shape[2:]
        low = native.finer_low(level, kernel) if level else FINE * pyramid.low
        inside = -(-size[0] >> number + 2), -(-size[1] >> number + 2)
        level = LevelContext(number, inside, low[:, : 2 * h, : 2 * w], level)
        yield level


def phase_cells(grid: tuple[int, int], phase: int) -> np.ndarray:
    y, x = PHASES[phase]
    return np.mgrid[y : grid[0] : 2, x : grid[1] : 2].reshape(2, -1)


def tail_classes(tails: np.ndarray) -> np.ndarray:
    return np.searchsorted(TAIL_STARTS, tails, side="right") - 1


def head_symbols(values: np.ndarray) -> np.ndarray:
    """Indices into HEADS."""
    return zigzag(values.clip(-ESCAPE, ESCAPE))


def _code_low(coder: Coder, model: Model, low: np.ndarray) -> np.ndarray:
    """Each sample as its difference from the one to its left, or in the first column from the one above."""
    differences = np.diff(low.astype(np.int64), axis=1, prepend=0)
    differences[1:, 0] -= low[:-1, 0]
    tails = zigzag(differences).ravel()
    scale = coder.number(int(np.log(model.tails[tail_classes(tails)] + 1).sum(0).argmax()), 7)
    tails = _code_tails(coder, model, tails, np.full(tails.size, scale))
    differences = unzigzag(tails).reshape(low.shape)
    differences[:, 0] = differences[:, 0].cumsum()
    low = differences.cumsum(1)
    if np.abs(low).max() >= 2**31:
        raise DecodeError("the coefficients are damaged: the lowpass is out of range")
    return low


def code_colour(coder: Coder, model: Model, level: LevelContext, colour: int, values: np.ndarray) -> None:
    if isinstance(coder, native.NativeCoder):
        return coder.colour(model, level, colour, values)
    _code_flags(coder, model, level, colour, np.asarray(values.any(0)))
    for cells in _blocks(level.flags[colour] > 0):
        _code_batch(coder, model, Batch(level, colour, cells), values[:, *cells])
    level.finish_colour(colour)


def _code_flags(coder: Coder, model: Model, level: LevelContext, colour: int, active: np.ndarray) -> None:
    """Which cells hold anything but zeros. The others cost no further time."""
    for phase, network in enumerate(model.flags[colour > 0]):
        cells = phase_cells(level.grid, phase)
        flags = active[*cells]
        for start in range(0, len(flags), _CHUNK):
            part = slice(start, start + _CHUNK)
            logits = network(level.flag_features(colour, cells[:, part]))
            flags[part] = coder.weighted(flags[part], model.softmax(logits))
        level.set_flags(colour, cells, flags)


def _blocks(active: np.ndarray) -> Iterator[np.ndarray]:
    for y in range(0, active.shape[0], BLOCK):
        for x in range(0, active.shape[1], BLOCK):
            if (cells := np.array(active[y : y + BLOCK, x : x + BLOCK].nonzero())).size:
                yield cells + np.array([[y], [x]])


def _code_batch(coder: Coder, model: Model, batch: Batch, source: np.ndarray) -> None:
    networks = model.planes[batch.colour > 0]
    summary = model.summaries[batch.colour > 0](batch.summary_features())
    features = np.empty((len(summary) + PLANES * (BEFORE + AFTER), source.shape[1]), np.float32)
    np.clip(summary, 0, MAX_ACTIVATION, out=features[: len(summary)])
    for plane, network in enumerate(networks):
        end = network.inputs
        batch.before(plane, features[end - BEFORE : end])
        outputs = network(features[:end])
        values = HEADS[coder.weighted(head_symbols(source[plane]), model.softmax(outputs[:-1]))]
        if (large := np.flatnonzero(np.abs(values) == ESCAPE)).size:
            scales = (outputs[-1, large].astype(np.intp) >> 3).clip(0, 127)
            tails = _code_tails(coder, model, np.maximum(np.abs(source[plane, large]) - ESCAPE, 0), scales)
            values[large] += np.sign(values[large]) * tails
        batch.after(plane, values, features[end : end + AFTER])


def _code_tails(coder: Coder, model: Model, tails: np.ndarray, scales: np.ndarray) -> np.ndarray:
    classes = coder.weighted(tail_classes(tails), model.tails[:, scales])
    return TAIL_STARTS[classes] + coder.raw(tails - TAIL_STARTS[classes], TAIL_BITS[classes])


def _code_check(coder: Coder, values: np.ndarray) -> None:
    """A range decoder that has lost its way carries on regardless. This stops it before the next, larger level."""
    check = zlib.crc32(np.ascontiguousarray(values, "<i4").data) & 255
    if coder.number(check, 8) != check:
        raise DecodeError("the coefficients are damaged: a level does not match its check byte")
