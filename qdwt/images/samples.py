"""Conversions of samples: to floats and back, and between depths."""

import zlib

import numpy as np
from numpy.typing import DTypeLike

# Roberts's R2 sequence: multiples of these fill 0 to 1 evenly along any row or column, and in any block.
DITHER_STEPS = 0.5698402909980532, 0.7548776662466927  # down and across
DITHER_RANGE = 0.98  # of a level; under 1, so that a whole number with float32's error does not move
_DITHERED_ROWS = 256  # at a time, to spare memory


def has_full_scale(dtype: np.dtype) -> bool:
    """Whether 0 is black and the largest value white."""
    return dtype.kind == "u" and dtype.itemsize <= 2


def white_of(dtype: np.dtype) -> int:
    """What `to_values` divides samples of this type by."""
    return np.iinfo(dtype).max if has_full_scale(dtype) else 1


def to_float(colour: np.ndarray) -> np.ndarray:
    """Turn integers (..., H, W, C) into float32 (..., C, H, W) in [0, 1].

    >>> to_float(np.array([[[0], [65535]]], np.uint16)).tolist()
    [[[0.0, 1.0]]]
    """
    planes = np.moveaxis(colour, -1, -3).astype(np.float32, order="C")
    planes /= np.iinfo(colour.dtype).max
    return planes


def to_integer(planes: np.ndarray, dtype: DTypeLike = np.uint8) -> np.ndarray:
    """Undo `to_float`, rounding, and clipping what lies outside [0, 1].

    >>> to_integer(np.array([[[-0.1, 0.25, 1.1]]]))[..., 0].tolist()
    [[0, 64, 255]]
    """
    colour = np.empty((*planes.shape[:-3], *planes.shape[-2:], planes.shape[-3]), dtype)
    for channel, plane in enumerate(np.moveaxis(planes, -3, 0)):  # one at a time, to spare memory
        plane = plane.clip(0, 1)
        plane *= np.iinfo(colour.dtype).max
        colour[..., channel] = np.rint(plane, out=plane)
    return colour


def change_depth(samples: np.ndarray, old_bits: int, new_bits: int) -> np.ndarray:
    """Map 0..2^old_bits - 1 to the nearest of 0..2^new_bits - 1."""
    if old_bits == new_bits:
        return samples
    table = np.rint(np.linspace(0, 2**new_bits - 1, 2**old_bits))
    return table.astype(np.uint8 if new_bits <= 8 else np.uint16)[samples]


def pack_bits(rows: np.ndarray, bits: int) -> np.ndarray:
    """Pack each row of samples below 2^bits into bytes, highest bit first, as PNG and TIFF store them.

    >>> pack_bits(np.array([[1, 2, 3]], np.uint8), 4).tobytes().hex()
    '1230'
    """
    packed = np.empty((len(rows), -(-rows.shape[1] * bits // 8)), np.uint8)
    shifts = np.arange(bits, dtype=rows.dtype)[::-1]
    for row, target in zip(rows, packed, strict=True):  # a bit takes a byte or two on the way
        target[:] = np.packbits(row[:, None] >> shifts & 1)
    return packed


def to_values(samples: np.ndarray, missing: float | None = None) -> np.ndarray:
    """Turn samples (H, W, C) of any type into floats (C, H, W), with NaN for the missing ones.

    uint8 and uint16 come in [0, 1], and all others in their own units: as float32 if that holds them, else as float64.

    >>> to_values(np.array([[[-5], [-9999]]], np.int16), missing=-9999).tolist()
    [[[-5.0, nan]]]
    """
    if has_full_scale(samples.dtype):
        planes = to_float(samples)
    else:
        planes = np.moveaxis(samples, -1, 0).astype(np.promote_types(samples.dtype, np.float32), order="C")
    np.copyto(planes, np.nan, where=np.moveaxis(is_missing(samples, missing), -1, 0))
    return planes


def from_values(planes: np.ndarray, source: np.ndarray, missing: float | None = None) -> np.ndarray:
    """Undo `to_values` for a changed version of the samples `source`, within the range of their type.

    Integers are rounded by ordered dithering, so that local means survive, and whole numbers stay as they are. The
    missing samples of `source` come back as they were, and no other sample becomes a missing one.

    >>> from_values(np.array([[[0.2, 7.0, 1e6]]]), np.array([[[3], [0], [3]]], np.int16), missing=0).ravel().tolist()
    [1, 0, 32767]
    """
    absent = is_missing(source, missing)
    with np.errstate(invalid="ignore"):  # NaN has no integer
        samples = _finite(planes, source.dtype) if source.dtype.kind == "f" else _dithered(planes, source)
    if missing is not None:
        struck = is_missing(samples, missing) & ~absent
        samples[struck] = _step_towards(samples[struck], source[struck])
    np.copyto(samples, source, where=absent)
    return samples


def is_missing(samples: np.ndarray, missing: float | None) -> np.ndarray:
    """Among floats, the two extremes count too: GIS software fills holes with them, often without saying so."""
    if samples.dtype.kind != "f":
        return np.broadcast_to(False, samples.shape) if missing is None else samples == missing
    with np.errstate(invalid="ignore", over="ignore"):
        absent = ~(abs(samples) < np.finfo(samples.dtype).max)
        return absent if missing is None else absent | (samples == samples.dtype.type(missing))


def _finite(planes: np.ndarray, dtype: np.dtype) -> np.ndarray:
    largest = np.nextafter(np.finfo(dtype).max, dtype.type(0))
    return np.moveaxis(planes, 0, -1).clip(-largest, largest).astype(dtype, copy=False)


def dither_phase(source: np.ndarray) -> float:
    """Where the pattern starts, from 0 to 1. It comes from the samples, so that frames differ in it."""
    return zlib.crc32(source[len(source) // 2].tobytes()) / 2**32


def _dithered(planes: np.ndarray, source: np.ndarray) -> np.ndarray:
    """All channels share one pattern, so grey stays grey."""
    samples, (height, width) = np.empty(source.shape, source.dtype), source.shape[:2]
    across = dither_phase(source) + DITHER_STEPS[1] * np.arange(width)
    white = white_of(source.dtype)
    for start in range(0, height, _DITHERED_ROWS):
        rows = slice(start, start + _DITHERED_ROWS)
        dither = DITHER_RANGE * ((DITHER_STEPS[0] * np.arange(height)[rows, None] + across) % 1 - 0.5)
        values = np.moveaxis(planes[:, rows], 0, -1).astype(np.float64, order="C") * white
        samples[rows] = _nearest(values, dither[..., None], source[rows])
    return samples


def _nearest(values: np.ndarray, dither: np.ndarray, source: np.ndarray) -> np.ndarray:
    limits = np.iinfo(source.dtype)
    largest = float(limits.max) if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    samples = np.rint(values + dither).clip(limits.min, largest).astype(source.dtype)
    return np.where(values == source, source, samples)  # float64 rounds the largest 64-bit integers


def _step_towards(samples: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if samples.dtype.kind == "f":
        return np.nextafter(samples, targets)
    return np.where(targets > samples, samples + 1, samples - 1)
