"""How much white noise reaches each subband. It follows from the covariance that the level before hands on."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.transform.compact.geometry import Axis, Edges, Grid


def energies(filters: Sequence[Tensor], grids: Sequence[Grid]) -> list[Tensor]:
    """The mean square in each level's real subbands, from its taps in float64: (1 + J, n, n), or separable (2, n)."""
    in_plane = along_depth = filters[0].new_ones(1, 1)
    found = []
    for taps, grid in zip(filters, grids, strict=True):
        if taps.ndim == 3:
            lags = _lags(in_plane, taps)
        else:
            lags = torch.cat([_lags(across, taps[:, :, None]) for across in _lags(in_plane, taps[:, None])])
        in_plane, energy = lags[0], _at_zero(lags, grid.edges, grid.rows, grid.columns)
        if grid.depth is not None:
            lags = _lags(along_depth, taps.new_tensor(grid.depth.taps)[:, None])
            along_depth = lags[0]
            energy = torch.outer(_at_zero(lags, grid.depth.edges, grid.depth.axis, grid.depth.axis), energy).flatten()
        found.append(energy[1:].clamp_min(0).float())
    return found


def _lags(covariance: Tensor, taps: Tensor) -> Tensor:
    """The covariance (K, ...) after each of the filters (K, m, n), and after subsampling each axis that they span."""
    lags = F.conv_transpose2d(covariance[None, None], taps[None].flip(2, 3))
    lags = F.conv_transpose2d(lags, taps[:, None], groups=len(taps))[0]
    sides = zip(lags.shape[1:], taps.shape[1:], strict=True)
    rows, columns = (slice(side // 2 % 2, None, 2) if n > 1 else slice(None) for side, n in sides)
    return lags[:, rows, columns]


def _at_zero(lags: Tensor, edges: Edges, *axes: Axis) -> Tensor:
    """A wavelet that is longer than a periodic image meets itself, at each multiple of the period."""
    periods = [axis.outputs if edges == "wrap" else side for axis, side in zip(axes, lags.shape[1:], strict=True)]
    rows, columns = (slice(side // 2 % n, None, n) for side, n in zip(lags.shape[1:], periods, strict=True))
    return lags[:, rows, columns].sum((1, 2))
