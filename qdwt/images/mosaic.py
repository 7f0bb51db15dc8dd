"""Raw frames of colour cameras, in which each pixel has one colour of a small repeating pattern."""

import numpy as np

BAYER = (2, 2)
_SIDE, _LEAST_SIDE = 32, 16  # of the blocks that are examined
_MOST_BLOCKS = 8  # along each axis
_NEARBY = range(3, 6)  # the distances, in bins, of the frequencies that a peak is compared with
_LEAST_PEAK = 20  # times their power. In white noise, a pattern of a quarter of its strength reaches that.
_ROUNDING = 1e-5  # of the largest value, for floats


def looks_like_bayer(plane: np.ndarray) -> bool:
    """Whether a pattern of 2×2 pixels runs through most of a grey image (H, W).

    The colours of a mosaic give sharp peaks at the Nyquist frequency: on the diagonal if green differs from the mean
    of red and blue, and on both axes if these two differ. Texture gives no sharp peak, and stripes only one.

    >>> noise = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> looks_like_bayer(noise), looks_like_bayer(noise + np.tile([[0, 9], [9, 0]], (32, 32)))
    (False, True)
    """
    side = min(_SIDE, *(length - length % 2 for length in plane.shape))
    if side < _LEAST_SIDE:
        return False
    tops, lefts = (np.linspace(0, n - side, min(n // side, _MOST_BLOCKS), dtype=int) for n in plane.shape)
    blocks = np.array([plane[top : top + side, left : left + side] for top in tops for left in lefts], np.float64)
    blocks = blocks[np.isfinite(blocks).all((1, 2))]
    blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]  # saturated or masked ones tell nothing
    if not len(blocks):
        return False
    largest = abs(blocks).max()
    least_amplitude = 0.5 / largest if (blocks == blocks.round()).all() else _ROUNDING  # rounding makes patterns too
    window = np.outer(*[np.hanning(side + 1)[:-1]] * 2)
    power = abs(np.fft.fft2(blocks / largest * (window / window.sum()))) ** 2
    across, down, diagonal = (_peak(power, at, least_amplitude) for at in [(0, 1), (1, 0), (1, 1)])
    return bool(np.median(np.maximum(diagonal, np.minimum(across, down))) > _LEAST_PEAK)


def _peak(power: np.ndarray, at: tuple[int, int], least_amplitude: float) -> np.ndarray:
    """In each block, the power at these multiples of the Nyquist frequency, over the power around it."""
    side = power.shape[-1]
    power = np.roll(power, (at[0] * side // 2, at[1] * side // 2), (1, 2))
    bins = np.minimum(np.arange(side), side - np.arange(side))
    ring = np.median(power[:, np.isin(np.maximum.outer(bins, bins), _NEARBY)], axis=1) / np.log(2)
    near = np.isin(bins, _NEARBY)  # a straight edge gives a ridge along an axis, and no peak
    around = np.max([ring, power[:, 0, near].mean(1), power[:, near, 0].mean(1)], axis=0)
    return power[:, 0, 0] / np.maximum(around, least_amplitude**2 / _LEAST_PEAK)


def to_planes(frame: np.ndarray, period: tuple[int, int]) -> np.ndarray:
    """A frame (H, W, 1) as (h, w, K), with a channel for each place in the pattern, row by row.

    Where the frame ends inside the pattern, the last samples of the same colours are repeated.

    >>> to_planes(np.arange(6).reshape(2, 3, 1), BAYER).tolist()
    [[[0, 1, 3, 4], [2, 1, 5, 4]]]
    """
    for axis, step in enumerate(period):
        if excess := frame.shape[axis] % step:
            places = np.arange(frame.shape[axis] - excess + step)
            frame = frame.take(np.where(places < frame.shape[axis], places, places - step), axis, mode="clip")
    rows, columns = frame.shape[0] // period[0], frame.shape[1] // period[1]
    return frame.reshape(rows, period[0], columns, period[1]).swapaxes(1, 2).reshape(rows, columns, -1)


def from_planes(planes: np.ndarray, period: tuple[int, int], size: tuple[int, ...]) -> np.ndarray:
    """Undo `to_planes` for a frame of this size."""
    rows, columns, _ = planes.shape
    frame = planes.reshape(rows, columns, *period).swapaxes(1, 2).reshape(rows * period[0], columns * period[1], 1)
    return frame[: size[0], : size[1]]
