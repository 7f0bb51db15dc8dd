"""Range coding with exact integer frequencies.

`Writer` and `Reader` have the same methods, so one routine describes a stream for both. Each takes the symbols and
returns them; the reader uses only their number.
"""

from abc import ABC, abstractmethod

import constriction
import numpy as np

from qdwt.codec.container import DecodeError

TOTAL = 1 << 24

_CATEGORICAL = constriction.stream.model.Categorical(perfect=False)
_UNIFORM = constriction.stream.model.Uniform()


class Coder(ABC):
    @abstractmethod
    def _code(self, symbols: np.ndarray, family: object, parameters: np.ndarray) -> np.ndarray: ...

    def weighted(self, symbols: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Code n symbols, each under its column of `weights`: (alphabet, n) float64 holding integers up to 2^24."""
        # constriction gives each symbol 1, and scales the shares to fill the rest. These fill it already, so its
        # floating-point arithmetic has nothing to round.
        free = TOTAL - len(weights)
        shares = np.floor(weights * free / weights.sum(0))
        shares[0] += free - shares.sum(0)
        return self._code(symbols, _CATEGORICAL, np.ascontiguousarray(shares.T))

    def raw(self, numbers: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Code numbers of `widths` bits, up to 32: first the low 16 bits of each, then the rest."""
        result = np.zeros(len(numbers), np.int64)
        for shift in (0, 16):
            if (chosen := np.flatnonzero(widths > shift)).size:
                sizes = (1 << np.minimum(widths[chosen] - shift, 16)).astype(np.int32)
                result[chosen] += self._code(numbers[chosen] >> shift & sizes - 1, _UNIFORM, sizes) << shift
        return result

    def number(self, number: int, width: int) -> int:
        return int(self.raw(np.array([number]), np.array([width]))[0])


class Writer(Coder):
    def __init__(self) -> None:
        self._encoder = constriction.stream.queue.RangeEncoder()

    def _code(self, symbols: np.ndarray, family: object, parameters: np.ndarray) -> np.ndarray:
        self._encoder.encode(symbols.astype(np.int32), family, parameters)
        return symbols.astype(np.int64)

    def finish(self) -> bytes:
        return self._encoder.get_compressed().astype("<u4").tobytes()


class Reader(Coder):
    def __init__(self, stream: bytes) -> None:
        if not stream or len(stream) % 4:
            raise DecodeError(f"the coefficients are damaged: {len(stream)} bytes are not a series of 32-bit words")
        self._decoder = constriction.stream.queue.RangeDecoder(np.frombuffer(stream, "<u4").astype(np.uint32))

    def _code(self, symbols: np.ndarray, family: object, parameters: np.ndarray) -> np.ndarray:
        try:
            return self._decoder.decode(family, parameters).astype(np.int64)
        except AssertionError as error:  # how constriction reports a point outside every symbol's interval
            raise DecodeError("the coefficients are damaged: no encoder writes this stream") from error
