"""Between the numbers that a file stores and their physical values: BZERO + BSCALE × stored."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qdwt.images.samples import from_values

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_SIGN_BIT = 2**63


@dataclass(frozen=True)
class Scaling:
    """The stored type, BSCALE, BZERO and BLANK of an image.

    >>> unsigned = Scaling(np.dtype(">i2"), 1, 32768, None)
    >>> stored = np.array([[-32768, 0]], ">i2")
    >>> unsigned.to_physical(stored).tolist(), unsigned.to_stored(np.array([[-9.0, 7.0]]), stored).tolist()
    ([[0.0, 32768.0]], [[-32768, -32761]])
    """

    dtype: np.dtype
    scale: float
    zero: float
    blank: int | None

    @classmethod
    def from_header(cls, header: Any, bitpix: int) -> Self:
        scale, zero, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
        if bitpix not in _TYPES:
            raise ValueError(f"its BITPIX is {bitpix!r}, and not one of {', '.join(map(str, _TYPES))}")
        if not (all(isinstance(number, int | float) and math.isfinite(number) for number in (scale, zero)) and scale):
            raise ValueError(f"BSCALE = {scale!r} and BZERO = {zero!r} are no scaling")
        return cls(np.dtype(_TYPES[bitpix]), scale, zero, blank if bitpix > 0 and isinstance(blank, int) else None)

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
        white = 255 if samples.dtype == np.uint8 else 1  # `from_values` takes those in [0, 1]
        with np.errstate(over="ignore", invalid="ignore"):
            unscaled = (values.astype(np.float64) - zero) / (self.scale * white)
        samples = from_values(unscaled[None], samples[..., None], blank)[..., 0]
        stored = (samples ^ np.uint64(_SIGN_BIT)).view(np.int64) if samples.dtype == np.uint64 else samples
        return np.where(values == self.to_physical(source), source, stored).astype(self.dtype)

    def _native(self, stored: np.ndarray) -> tuple[np.ndarray, float, int | None]:
        """The samples in this machine's byte order, and their zero and blank.

        Unsigned integers of 64 bits are restored first, since in float64 their BZERO would swallow the low digits.
        """
        samples = stored.astype(self.dtype.newbyteorder("="))
        if (samples.dtype, self.scale, self.zero) != (np.int64, 1, _SIGN_BIT):
            return samples, self.zero, self.blank
        return samples.view(np.uint64) ^ np.uint64(_SIGN_BIT), 0, None if self.blank is None else self.blank + _SIGN_BIT
