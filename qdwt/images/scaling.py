"""Between the numbers that a file stores and their physical values: zero + scale × stored."""

from dataclasses import dataclass

import numpy as np

from qdwt.images.picture import Picture
from qdwt.images.samples import from_values, white_of

_SIGN_BIT = 2**63


@dataclass(frozen=True)
class Scaling:
    """The stored type of an image, and what FITS calls its BSCALE, BZERO and BLANK.

    >>> unsigned = Scaling(np.dtype(">i2"), 1, 32768, None)
    >>> stored = np.array([[-32768, 0]], ">i2")
    >>> unsigned.to_physical(stored).tolist(), unsigned.to_stored(np.array([[-9.0, 7.0]]), stored).tolist()
    ([[0.0, 32768.0]], [[-32768, -32761]])
    """

    dtype: np.dtype
    scale: float
    zero: float
    blank: int | None

    def picture(self, stored: np.ndarray, mosaic: tuple[int, int] | None = None) -> Picture:
        """The physical values of a plane (H, W, 1), with its samples as the `storage`."""
        return Picture(colour=self.to_physical(stored), mosaic=mosaic, pinned=True, storage=stored)

    def samples(self, picture: Picture) -> np.ndarray:
        """Undo `picture`, for values that may have changed."""
        assert isinstance(picture.storage, np.ndarray)
        return self.to_stored(picture.colour[..., 0], picture.storage[..., 0])[..., None]

    def to_physical(self, stored: np.ndarray) -> np.ndarray:
        """Floats, with NaN for the blank samples: float32 if that holds every value exactly, and else float64."""
        samples, zero, blank = self._native(stored)
        is_shift = self.scale == 1 and (zero == 0 or (samples.itemsize <= 2 and zero in (-(2**7), 2**15)))
        values = samples.astype(np.promote_types(samples.dtype, np.float32) if is_shift else np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            values *= self.scale
            values += zero
        if blank is not None:
            values[samples == blank] = np.nan
        return values

    def to_stored(self, values: np.ndarray, source: np.ndarray) -> np.ndarray:
        """Undo `to_physical` for a changed version of the plane `source`. Unchanged and blank samples stay exact."""
        samples, zero, blank = self._native(source)
        with np.errstate(over="ignore", invalid="ignore"):
            unscaled = (values.astype(np.float64) - zero) / (self.scale * white_of(samples.dtype))
        samples = from_values(unscaled[None], samples[..., None], blank)[..., 0]
        stored = (samples ^ np.uint64(_SIGN_BIT)).view(np.int64) if samples.dtype.kind != self.dtype.kind else samples
        return np.where(values == self.to_physical(source), source, stored).astype(self.dtype)

    def _native(self, stored: np.ndarray) -> tuple[np.ndarray, float, int | None]:
        """The samples in this machine's byte order, and their zero and blank.

        Unsigned integers of 64 bits are restored first, since in float64 their BZERO would swallow the low digits.
        """
        samples = stored.astype(self.dtype.newbyteorder("="))
        if (samples.dtype, self.scale, self.zero) != (np.int64, 1, _SIGN_BIT):
            return samples, self.zero, self.blank
        return samples.view(np.uint64) ^ np.uint64(_SIGN_BIT), 0, None if self.blank is None else self.blank + _SIGN_BIT
