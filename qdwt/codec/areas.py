"""Large areas that are exactly flat or exactly grey. Ringing would spoil them, so the decoder paints them back.

A file holds a label for each pixel, as the corners of the areas: the places where the labels' second difference is not
0. A rectangle has four.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from qdwt.codec.container import DecodeError
from qdwt.codec.deflated import pack_numbers, unpack_numbers
from qdwt.codec.strips import strips

_GREY, _FIRST_FLAT, _LABELS = 1, 2, 256  # 0 is no area
_PIXELS_A_CORNER, _FREE_CORNERS = 16, 256  # the format's limit on their number

_BLOCK = 8  # an area is made of squares of 2 _BLOCK - 1 pixels, each of which holds an aligned block
_LEAST_BLOCKS, _LEAST_SHARE = 4, 0.005
_MOST_COLOURS = 16
_GRAINS = 1, 4, 8, 16, 32, 64  # pixels; outlines that cost too much are rounded inwards to the next of these


class Areas(NamedTuple):
    labels: np.ndarray  # uint8 (H, W)
    palette: np.ndarray  # (flat colours, channels)

    def paint(self, pixels: np.ndarray) -> None:
        for rows in strips(*self.labels.shape):
            labels, strip = self.labels[rows], pixels[rows]
            if not labels.any():
                continue
            planes = np.moveaxis(strip, 2, 0)
            if (grey := labels == _GREY).any():
                total = sum((plane.astype(np.int32) for plane in planes[1:]), planes[0].astype(np.int32))
                mean = (total + len(planes) // 2) // len(planes)
                np.copyto(planes, mean.astype(pixels.dtype), where=grey)
            if (flat := labels >= _FIRST_FLAT).any():
                numbers = labels[flat] - _FIRST_FLAT
                for plane, samples in zip(planes, self.palette.T, strict=True):
                    plane[flat] = samples.take(numbers)


def choose_areas(pixels: np.ndarray, visible: np.ndarray | None, budget: float, decoded: np.ndarray | None) -> bytes:
    """A section of at most `budget` bytes for (H, W, 1 or 3). It leaves out what `decoded` has right already."""
    labels = np.zeros(pixels.shape[:2], np.uint8)
    palette: list[np.ndarray] = []
    if pixels.shape[2] == 3:
        area = _large_part(_is_grey(pixels), visible)
        if area is not None and (decoded is None or (area & ~_is_grey(decoded)).any()):
            labels[area] = _GREY
    for colour in _flat_colours(pixels):
        area = _large_part(_equals(pixels, colour), visible)
        if area is not None and (decoded is None or (area & ~_equals(decoded, colour)).any()):
            labels[area] = _FIRST_FLAT + len(palette)
            palette.append(colour)
    if not labels.any():
        return b""
    sections = (_pack(_coarsened(labels, grain), np.array(palette)) for grain in _GRAINS)
    return next((section for section in sections if section and len(section) <= budget), b"")


def unpack_areas(section: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Areas:
    """`shape` is (H, W, 1 or 3)."""
    height, width, channels = shape
    most = 1 + channels * (_LABELS - _FIRST_FLAT) + 2 * _most_corners(height * width)
    numbers = unpack_numbers(section, most, "map of areas")
    colours = int(numbers[0])
    palette, corners = np.split(numbers[1:], [colours * channels])
    if len(palette) != colours * channels or len(corners) % 2 or palette.max(initial=0) > np.iinfo(dtype).max:
        raise DecodeError(f"the map of areas is damaged: {len(numbers)} numbers are not {colours} colours and corners")
    gaps, changes = np.split(corners, 2)
    places = np.cumsum(gaps + 1) - 1
    if places.max(initial=0) >= height * width or changes.max(initial=0) >= _LABELS:
        raise DecodeError("the map of areas is damaged: a corner is out of range")
    rows, ranks = np.unique(places // width, return_inverse=True)  # a row without corners repeats the one above
    labels = np.zeros((1 + len(rows), width), np.uint8)
    labels[1 + ranks, places % width] = changes
    labels = labels.cumsum(0, dtype=np.uint8).cumsum(1, dtype=np.uint8)
    if labels.max() >= _FIRST_FLAT + colours:
        raise DecodeError(f"the map of areas is damaged: it has {colours} colours, and uses more")
    labels = labels.repeat(np.diff(rows, prepend=0, append=height), 0)
    return Areas(labels, palette.reshape(colours, channels).astype(dtype))


def _pack(labels: np.ndarray, palette: np.ndarray) -> bytes | None:
    changes = np.diff(np.diff(labels, axis=0, prepend=np.uint8(0)), axis=1, prepend=np.uint8(0)).ravel()
    if not 0 < np.count_nonzero(changes) <= _most_corners(labels.size):
        return None
    places = np.flatnonzero(changes)
    gaps = np.diff(places, prepend=-1) - 1
    if gaps.max() >> 32:
        return None
    return pack_numbers(np.concatenate([[len(palette)], palette.ravel(), gaps, changes[places]]))


def _most_corners(pixels: int) -> int:
    return _FREE_CORNERS + pixels // _PIXELS_A_CORNER


def _is_grey(pixels: np.ndarray) -> np.ndarray:
    return (pixels[..., 0] == pixels[..., 1]) & (pixels[..., 1] == pixels[..., 2])


def _equals(pixels: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([pixels[..., channel] == value for channel, value in enumerate(colour)])


def _blocks(array: np.ndarray) -> np.ndarray:
    """The whole blocks of (H, W, ...), as (rows, _BLOCK, columns, _BLOCK, ...)."""
    rows, columns = array.shape[0] // _BLOCK, array.shape[1] // _BLOCK
    return array[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK, *array.shape[2:])


def _least_blocks(array: np.ndarray) -> float:
    return max(_LEAST_BLOCKS, _LEAST_SHARE * array.shape[0] * array.shape[1] / _BLOCK**2)


def _flat_colours(pixels: np.ndarray) -> Iterator[np.ndarray]:
    """The colours that fill many blocks, the commonest first."""
    blocks = _blocks(pixels).swapaxes(1, 2)
    candidates = blocks[(blocks[:, :, 0, 0] == blocks[:, :, -1, -1]).all(-1)]
    flat = candidates[(candidates == candidates[:, :1, :1]).all((1, 2, 3)), 0, 0]
    colours, counts = np.unique(flat, axis=0, return_counts=True)
    return (
        colours[i] for i in np.argsort(-counts, kind="stable")[:_MOST_COLOURS] if counts[i] >= _least_blocks(pixels)
    )


def _large_part(mask: np.ndarray, visible: np.ndarray | None) -> np.ndarray | None:
    """All that can be covered by squares that lie in the mask, or beyond the picture. None if that is little."""
    mask = mask if visible is None else mask & visible
    if np.count_nonzero(np.asarray(_blocks(mask).all(1)).all(2)) < _least_blocks(mask):
        return None
    side = 2 * _BLOCK - 1
    area = maximum_filter(minimum_filter(mask, side, mode="nearest"), side, mode="nearest")
    return area if np.count_nonzero(area) >= _least_blocks(mask) * _BLOCK**2 else None


def _coarsened(labels: np.ndarray, grain: int) -> np.ndarray:
    """Keeps the squares of `grain` pixels that have a single label."""
    if grain == 1:
        return labels
    least = greatest = labels
    for axis in (0, 1):
        starts = np.arange(0, labels.shape[axis], grain)
        least, greatest = np.minimum.reduceat(least, starts, axis), np.maximum.reduceat(greatest, starts, axis)
    squares = np.where(least == greatest, least, np.uint8(0))
    return squares.repeat(grain, 0).repeat(grain, 1)[: labels.shape[0], : labels.shape[1]]
