"""Palettes. A picture holds the colours that its indices stand for, and the palette only to get those back."""

from typing import NamedTuple, Self

import numpy as np

MOST_COLOURS = 256


class Palette(NamedTuple):
    """The entries of a palette.

    Attributes:
        entries: (N, 3) RGB or (N, 4) RGBA, in 16 bits as TIFF has them.
        is_reversible: Whether the colours of the picture tell its indices.

    >>> pixels, palette = Palette.from_bytes(bytes([9, 9, 9, 5, 5, 5])).look_up(np.array([[1, 0]], np.uint8))
    >>> pixels.tolist(), palette.indices(pixels).tolist()
    ([[[5], [9]]], [[1, 0]])
    """

    entries: np.ndarray
    is_reversible: bool = True

    @classmethod
    def from_bytes(cls, rgb: bytes, alpha: bytes | None = None) -> Self:
        """From 8-bit triples, and the alpha of as many entries as are not opaque."""
        entries = np.frombuffer(rgb, np.uint8).reshape(-1, 3)
        if alpha is not None:
            entries = np.column_stack(
                [entries, np.frombuffer(alpha.ljust(len(entries), b"\xff"), np.uint8)[: len(entries)]]
            )
        return cls(entries * np.uint16(257))

    @property
    def has_alpha(self) -> bool:
        return self.entries.shape[1] == 4

    @property
    def bits(self) -> int:
        """The fewest bits for an index that PNG and TIFF offer."""
        return next(bits for bits in (1, 2, 4, 8) if len(self.entries) <= 2**bits)

    def eight_bits(self) -> np.ndarray:
        return (self.entries >> 8).astype(np.uint8)

    def table(self) -> np.ndarray:
        """The pixel that each index stands for. A palette of greys has one colour channel, and a long one 16 bits."""
        table = self.entries if len(self.entries) > MOST_COLOURS else self.eight_bits()
        return table if np.ptp(table[:, :3], axis=1).any() else table[:, 2:]

    def look_up(self, indices: np.ndarray) -> tuple[np.ndarray, Self]:
        """The pixels (H, W, C) for indices (H, W), and the palette as it applies to them."""
        if not len(self.entries):
            raise ValueError("its palette has no colours")
        table, used = self.table(), np.zeros(256**indices.itemsize, bool)
        used[indices] = True
        firsts = np.unique(table, axis=0, return_index=True)[1]  # of each colour
        is_reversible = len(table) <= MOST_COLOURS and bool(np.isin(np.flatnonzero(used), firsts).all())
        padded = np.zeros((max(len(used), len(table)), table.shape[1]), table.dtype)  # viewers show the rest as black
        padded[: len(table)] = table
        if self.has_alpha:
            padded[len(table) :, -1] = 255
        return padded[indices], self._replace(is_reversible=is_reversible)

    def indices(self, pixels: np.ndarray) -> np.ndarray:
        """Undo `look_up`. Raises ValueError for pixels that are not in the palette."""
        table, pixels = self.table(), np.atleast_3d(pixels)
        if (pixels.dtype, pixels.shape[2]) == (np.uint8, table.shape[1]) and 0 < len(table) <= MOST_COLOURS:
            colours, first = np.unique(_as_numbers(table), return_index=True)
            indices = np.empty(pixels.shape[:2], np.uint8)
            for row, target in zip(pixels, indices, strict=True):  # a place takes eight bytes on the way
                target[:] = first[np.searchsorted(colours[:-1], _as_numbers(row))]
            if np.array_equal(table[indices], pixels):
                return indices
        raise ValueError("its palette does not match its pixels")


def _as_numbers(colours: np.ndarray) -> np.ndarray:
    return colours @ 256 ** np.arange(colours.shape[1], dtype=np.int64)
