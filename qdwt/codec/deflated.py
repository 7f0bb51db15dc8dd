"""Arrays kept exactly by zlib."""

import math
import zlib

import numpy as np

from qdwt.codec.container import DecodeError, inflate


def pack_rows(samples: np.ndarray, level: int = 6) -> bytes:
    """Unsigned samples (H, ...), each as its difference from the one above."""
    differences = np.diff(samples, axis=0, prepend=samples.dtype.type(0))  # wraps around
    return zlib.compress(differences.astype(f"<u{samples.itemsize}").tobytes(), level)


def unpack_rows(section: bytes, shape: tuple[int, ...], dtype: np.dtype, name: str) -> np.ndarray:
    expected = math.prod(shape) * dtype.itemsize
    data = inflate(section, expected, name)
    if len(data) != expected:
        raise DecodeError(f"the {name} is damaged: it has {len(data)} bytes, not {expected}")
    return np.frombuffer(data, dtype.newbyteorder("<")).reshape(shape).cumsum(0, dtype=dtype)


def pack_numbers(numbers: np.ndarray) -> bytes:
    """Numbers from 0 to 2^32 - 1: the lowest byte of each, then the next of each, and so on."""
    return zlib.compress(numbers.astype("<u4").reshape(-1, 1).view(np.uint8).T.tobytes(), 9)


def unpack_numbers(section: bytes, most: int, name: str) -> np.ndarray:
    data = inflate(section, 4 * most, name)
    if not data or len(data) % 4:
        raise DecodeError(f"the {name} is damaged: {len(data)} bytes are not a series of 32-bit numbers")
    return np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<u4")[:, 0].astype(np.int64)


def zigzag(values: np.ndarray) -> np.ndarray:
    """0, 1, -1, 2, -2, ... -> 0, 1, 2, 3, 4, ..."""
    return 2 * np.abs(values) - (values > 0)


def unzigzag(numbers: np.ndarray) -> np.ndarray:
    return np.where(numbers & 1, numbers + 1, -numbers) // 2
