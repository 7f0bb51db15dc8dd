"""Trying `split` and `merge` on a device, against the plain engine on the CPU."""

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX, working
from qdwt._torch.layout import laid_out
from qdwt._triton import guard
from qdwt.transform.compact.geometry import Edges, Grid, make_grids
from qdwt.transform.compact.gpu import fallback, launch

#: Images, and whether their channels are last. Between them: odd and even sides, a side shorter than the taps, idle
#: lanes and several programs. The first has mirrored added samples, and the second zeros and complex bands.
CASES = ((1, 5, 3, 11), False), ((3, 6, 37, 50), True)


def hold(device: torch.device, dtype: torch.dtype, filters: int, n: int, edges: Edges) -> None:
    """Raise unless `split` and `merge` give the right results for this kind of level."""
    generator = torch.Generator("cpu").manual_seed(0)  # the user's random numbers stay as they are
    precise, taps = working(dtype), sample_taps(filters, n, working(dtype), generator)
    on_device = taps.to(device)
    for shape, is_last in CASES:
        grid = sample_grid(shape[2:], n, edges, adds_mirrored=not is_last)
        paired = is_last and filters % 2 == 1 and dtype in COMPLEX
        x = laid_out(torch.randn(shape, generator=generator, dtype=precise, device="cpu").to(dtype), is_last)
        parts = launch.split(x.to(device), on_device, paired, is_last, grid)
        for result, expected in zip(parts, fallback.split(x.to(precise), taps, paired, is_last, grid), strict=True):
            guard.compare("split", result, expected)
        low, bands = (part.cpu().to(torch.promote_types(part.dtype, precise)) for part in parts)
        expected = fallback.merge(low, bands, taps, is_last, grid)
        guard.compare("merge", launch.merge(*parts, on_device, is_last, grid), expected)


def sample_taps(filters: int, n: int, dtype: torch.dtype, generator: torch.Generator) -> Tensor:
    """Random prepared taps on the CPU. Each filter is even or odd on each axis, as mirrored edges need."""
    taps = torch.randn(filters, n, n, generator=generator, dtype=dtype, device="cpu") / n
    index = torch.arange(filters, device="cpu")[:, None, None]
    for dim, is_odd in ((1, index % 2), (2, index // 2 % 2)):
        taps = taps + (1 - 2 * is_odd) * taps.flip(dim)
    return launch.prepare(taps, None)


def sample_grid(size: tuple[int, ...], n: int, edges: Edges, adds_mirrored: bool) -> Grid:
    """The first level's grid."""
    (grid,) = make_grids(size, [n], [edges == "mirror"], "periodic" if edges == "wrap" else "symmetric")
    return grid if adds_mirrored else grid.for_inverse()
