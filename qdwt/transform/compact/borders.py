"""What lies beyond the ends of one axis, in plain torch. `dim` is 2 or 3, of four dimensions.

No step branches on a size, so a graph of it takes any.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.indexing import add_at, mirror_index, wrap_index
from qdwt._torch.tracing import is_recording
from qdwt.transform.compact.geometry import Axis, Edges, Grid


class Border(NamedTuple):
    """One axis of a `Grid`."""

    dim: int
    axis: Axis
    taps: int
    edges: Edges
    adds_mirrored: bool
    margin: tuple[int, int]

    def extended(self, x: Tensor) -> Tensor:
        """`x` with all the samples that a decimated level's taps reach."""
        dim, axis, n, edges, adds_mirrored, _ = self
        after = n - 1 if edges == "open" else n // 2
        if not is_recording():  # a stride ignores a spare sample, so a graph's margins need not depend on the size
            after -= (axis.before + axis.length + after) % 2
            if axis.before == after == 0:
                return x
        if edges == "open" and not adds_mirrored:
            return F.pad(x, (0, 0) * (3 - dim) + (axis.before, after))
        margins = []
        for position in _beyond(x, axis.length, axis.before, after):
            if edges != "open":
                even = 2 * axis.outputs
                position = wrap_index(position, even) if edges == "wrap" else mirror_index(position, even)
            margin = x.index_select(dim, mirror_index(position, axis.length))
            margins.append(margin if adds_mirrored else margin.masked_fill(self._on(position >= axis.length), 0))
        return torch.cat([*margins[:-1], x, margins[-1]], dim)

    def reach(self) -> int:
        """How many coefficients beyond each end reach the samples that `trimmed` needs."""
        if self.edges == "open":
            return self.taps // 2 - 1 if self.adds_mirrored else 0
        return self.taps // 4

    def extended_coefficients(self, y: Tensor, taps: Tensor | None = None) -> Tensor:
        """Coefficients with those beyond each end. Mirrored edges need the `taps` of the filters in dimension 1."""
        dim, count, width, margins = self.dim, self.axis.outputs, self.reach(), []
        if not width:
            return y
        if self.edges == "open":
            return F.pad(y, (0, 0) * (3 - dim) + (width, width))
        for position in _beyond(y, count, width, width):
            if self.edges == "wrap":
                margins.append(y.index_select(dim, wrap_index(position, count)))
            else:
                assert taps is not None
                margin = y.index_select(dim, mirror_index(position, count))
                is_reflected = self._on(wrap_index(position, 2 * count) >= count)
                margins.append(torch.where(is_reflected, _reflected(margin, taps, dim), margin))
        return torch.cat([margins[0], y, margins[1]], dim)

    def trimmed(self, x: Tensor, spare: int = 0) -> Tensor:
        """The axis's own samples, of all that those coefficients make after some `spare` ones.

        Each added one that mirrors a sample is given back to it.
        """
        dim, axis, start = self.dim, self.axis, spare + self.axis.before + 2 * self.reach() - (self.taps - 2)
        inside = x.narrow(dim, start, axis.length)
        if not self.adds_mirrored or (not is_recording() and x.shape[dim] == axis.length):
            return inside
        if self.edges == "open":
            added = torch.cat(_beyond(x, axis.length, start, x.shape[dim] - start - axis.length))
            values = x.index_select(dim, added + start)
        else:  # the last sample of an even length, which only an odd side has gained
            added = torch.arange(-1, 0, device=x.device) + 2 * axis.outputs
            values = x.index_select(dim, added + start).masked_fill(self._on(added < axis.length), 0)
        return add_at(inside, dim, mirror_index(added, axis.length), values)

    # Undecimated levels are periodic, after the first has added its margin.

    def with_margin(self, x: Tensor) -> Tensor:
        if self.margin == (0, 0):
            return x
        if not self.adds_mirrored:
            return F.pad(x, (0, 0) * (3 - self.dim) + (0, sum(self.margin)))
        return x.index_select(self.dim, self._mirrored(x.device))

    def without_margin(self, x: Tensor) -> Tensor:
        """The adjoint of `with_margin`."""
        inside = x.narrow(self.dim, 0, self.axis.length)
        if self.margin == (0, 0) or not self.adds_mirrored:
            return inside
        return add_at(torch.zeros_like(inside), self.dim, self._mirrored(x.device), x)

    def wrapped(self, x: Tensor, spread: int, is_adjoint: bool) -> Tensor:
        """`x` with all the samples that taps so far apart reach, or the same taps reversed."""
        before = self.taps - 1 - self.axis.before if is_adjoint else self.axis.before
        position = torch.arange(x.shape[self.dim] + spread * (self.taps - 1), device=x.device)
        return x.index_select(self.dim, wrap_index(position - spread * before, x.shape[self.dim]))

    def _mirrored(self, device: torch.device) -> Tensor:
        """The sample at each position of the axis with its symmetric margin."""
        (before, after), length = self.margin, self.axis.length
        positions = torch.arange(length + after, device=device), torch.arange(-before, 0, device=device)
        return mirror_index(torch.cat(positions), length)

    def _on(self, mask: Tensor) -> Tensor:
        return mask.unsqueeze(1) if self.dim == 2 else mask


def borders(grid: Grid) -> tuple[Border, Border]:
    """Those of the rows and of the columns."""
    shared = grid.taps, grid.edges, grid.adds_mirrored, grid.margin
    return Border(2, grid.rows, *shared), Border(3, grid.columns, *shared)


def _beyond(x: Tensor, length: int, before: int, after: int) -> list[Tensor]:
    """The positions in an axis's margins, if it has two. Only they are gathered, since that is slower than a copy."""
    first = [torch.arange(-before, 0, device=x.device)] if before else []
    return [*first, torch.arange(0, after, device=x.device) + length]


def _reflected(y: Tensor, taps: Tensor, dim: int) -> Tensor:
    """The coefficients of the mirrored image: a mirrored filter is one of the others, or minus that one."""
    units = F.normalize(taps.flatten(1))
    cosines = units.view_as(taps).flip(dim - 1).flatten(1) @ units.T
    twins = cosines.abs().argmax(1)
    return y.index_select(1, twins) * cosines.gather(1, twins[:, None]).sign().to(y.dtype)[..., None]
