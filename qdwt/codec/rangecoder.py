"""Range coding with exact integer frequencies.

`SymbolWriter` and `SymbolReader` have the same methods, so one routine describes a stream for both. Each takes the
symbols and returns them; the reader uses only their number. These two stand on constriction, and native.py has their
twins.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qdwt.codec.container import DecodeError

TOTAL = 1 << 24
LOST = "the coefficients are damaged: no encoder writes this stream"

_MAX_WIDTH = 16  # bits coded at once


class Coder(ABC):
    @abstractmethod
    def _symbols(self, symbols: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Code int32 symbols, each under its row of `shares`: the frequencies less one."""

    @abstractmethod
    def _bits(self, numbers: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Code int32 numbers of 1 to 16 bits."""

    def weighted(self, symbols: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Code n symbols, each under its column of `weights`: (alphabet, n) float64 holding integers up to 2^24."""
        free = TOTAL - len(weights)
        shares = np.floor(weights * free / weights.sum(0))
        shares[0] += free - shares.sum(0)
        return self._symbols(symbols.astype(np.int32), np.ascontiguousarray(shares.T)).astype(np.int64)

    def raw(self, numbers: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Code numbers of `widths` bits, up to 32: first the low 16 bits of each, then the rest."""
        result = np.zeros(len(numbers), np.int64)
        for shift in (0, _MAX_WIDTH):
            if (chosen := np.flatnonzero(widths > shift)).size:
                part_widths = np.minimum(widths[chosen] - shift, _MAX_WIDTH).astype(np.int32)
                parts = (numbers[chosen] >> shift & (1 << part_widths) - 1).astype(np.int32)
                result[chosen] += self._bits(parts, part_widths).astype(np.int64) << shift
        return result

    def number(self, number: int, width: int) -> int:
        return int(self.raw(np.array([number]), np.array([width]))[0])


def words(stream: bytes) -> np.ndarray:
    if not stream or len(stream) % 4:
        raise DecodeError(f"the coefficients are damaged: {len(stream)} bytes are not a series of 32-bit words")
    return np.frombuffer(stream, "<u4").astype(np.uint32)


class _ConstrictionCoder(Coder):
    def __init__(self) -> None:
        try:
            import constriction
        except ImportError as error:
            raise ModuleNotFoundError(
                "the .qdw codec needs either qdwt's compiled kernel or constriction, and has neither: reinstall qdwt "
                'where there is a C++ compiler, or run: pip install "constriction>=0.5,<0.6" (which needs Rust on '
                "platforms that it has no wheel for)",
                name="constriction",
            ) from error
        self._library: Any = constriction.stream

    @abstractmethod
    def _code(self, symbols: np.ndarray, family: object, parameters: np.ndarray) -> np.ndarray: ...

    def _symbols(self, symbols: np.ndarray, shares: np.ndarray) -> np.ndarray:
        # constriction gives each symbol 1, and scales the shares to fill the rest. These fill it already, so its
        # floating-point arithmetic has nothing to round.
        return self._code(symbols, self._library.model.Categorical(perfect=False), shares)

    def _bits(self, numbers: np.ndarray, widths: np.ndarray) -> np.ndarray:
        return self._code(numbers, self._library.model.Uniform(), 1 << widths)


class SymbolWriter(_ConstrictionCoder):
    def __init__(self) -> None:
        super().__init__()
        self._encoder = self._library.queue.RangeEncoder()

    def _code(self, symbols: np.ndarray, family: object, parameters: np.ndarray) -> np.ndarray:
        self._encoder.encode(symbols, family, parameters)
        return symbols

    def finish(self) -> bytes:
        return self._encoder.get_compressed().astype("<u4").tobytes()


class SymbolReader(_ConstrictionCoder):
    def __init__(self, stream: bytes) -> None:
        super().__init__()
        self._decoder = self._library.queue.RangeDecoder(words(stream))

    def _code(self, symbols: np.ndarray, family: object, parameters: np.ndarray) -> np.ndarray:
        try:
            return self._decoder.decode(family, parameters)
        except AssertionError as error:  # how constriction reports a point outside every symbol's interval
            raise DecodeError(LOST) from error
