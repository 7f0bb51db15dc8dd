"""The alpha channel, kept exactly: differences between rows, deflated."""

import zlib

import numpy as np

from qdwt.codec.container import DecodeError, Header, inflate


def pack_alpha(alpha: np.ndarray) -> bytes:
    differences = np.diff(alpha, axis=0, prepend=alpha.dtype.type(0))  # wraps around
    return zlib.compress(differences.astype(f"<u{alpha.itemsize}").tobytes())


def unpack_alpha(section: bytes, header: Header) -> np.ndarray:
    itemsize = header.bit_depth // 8
    expected = header.height * header.width * itemsize
    data = inflate(section, expected, "alpha channel")
    if len(data) != expected:
        raise DecodeError(f"the alpha channel is damaged: it has {len(data)} bytes, not {expected}")
    return np.frombuffer(data, f"<u{itemsize}").reshape(header.height, header.width).cumsum(0, dtype=f"u{itemsize}")
