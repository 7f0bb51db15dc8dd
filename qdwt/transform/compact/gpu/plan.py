"""How a level's work is shared out among the lanes of the kernels, and which compilation of them does it."""

from typing import Any, NamedTuple

import torch

from qdwt._triton import runtime
from qdwt._triton.runtime import LANES, parts
from qdwt.transform.compact.geometry import Axis
from qdwt.transform.compact.gpu.level import Level

BUSY_LANES = 50_000  # twelve warps for each multiprocessor of an H100, if a lane has one block
TALL_PER_OVERLAP = 10  # a taller strip would save few instructions, and leave fewer lanes to hide the wait for memory
FOLDED_ROWS = 8  # in a lane of `add_copies`
SUMS_IN_A_THREAD = 64  # on tensor cores; more would not fit in its registers


class Launch(NamedTuple):
    kernel: str
    programs: int
    sizes: tuple[int, ...]  # the kernel's arguments after the strides
    constants: dict[str, Any]


def fits(level: Level) -> bool:
    """Whether the level's lanes and positions, unlike its offsets, can be counted in 32 bits."""
    whole = extended(level._replace(adds_mirrored=True))
    height, width = whole.rows.length, whole.columns.length
    lanes = level.batch * level.channels * (whole.depth or 1) * parts(height, FOLDED_ROWS) * width
    return lanes < (1 << 31) - LANES and max(height, width) < 1 << 28


def split(level: Level) -> Launch:
    periods = []
    for axis in level.rows, level.columns:
        if level.edges == "open" and not level.adds_mirrored:
            periods.append(2 * axis.outputs + level.taps)  # long enough for the zeros of both margins
        else:
            periods.append(2 * axis.outputs if level.edges == "wrap" else _mirror_period(level, axis))
    mirrors = level.edges == "mirror" or (level.edges == "open" and level.adds_mirrored)
    slices = 1 if level.depth is None else level.depth + level.depth % 2
    constants = _constants("split", level) | {"ZEROS": not level.adds_mirrored}
    zeros = level.rows.before // 2 if level.edges == "open" and not level.adds_mirrored else 0
    extent = slices, level.rows.outputs, level.columns.outputs
    return _marching("split", level, extent, periods, mirrors, zeros, constants)


def merge(level: Level) -> Launch:
    """The launch that makes the images of `extended(level)`."""
    whole = extended(level)
    axes, wraps = (whole.rows, whole.columns), level.edges == "wrap"
    periods = [axis.outputs + (0 if wraps else level.taps) for axis in axes]
    constants = _constants("merge", level) | {"ZEROS": _needs_margins(level)}
    extent = 1 if whole.depth is None else whole.depth, *(parts(axis.length + axis.before % 2, 2) for axis in axes)
    return _marching(
        "merge", whole, extent, periods, False, level.taps // 2 - 1 if _needs_margins(level) else 0, constants
    )


def add_copies(level: Level) -> Launch:
    """The launch that gives the added samples back to those that they copy."""
    whole, strips, depth = extended(level), parts(level.rows.length, FOLDED_ROWS), level.depth or 1
    lanes = level.batch * level.channels * depth * strips * level.columns.length
    sizes: tuple[int, ...] = lanes, *_channels(level), strips, depth, whole.depth or 1
    for axis, longer in (level.rows, whole.rows), (level.columns, whole.columns):
        period = _mirror_period(level, axis)
        gains = level.adds_mirrored and period > 2 * axis.length
        turns = parts(longer.length, period) * (1 + gains)
        sizes += axis.length, (axis.before - longer.before) % period, period, longer.length, int(gains), turns
    warps = LANES // runtime.target(level.device).warp_size
    return Launch("add_copies", parts(lanes, LANES), sizes, {"ROWS": FOLDED_ROWS, "LANES": LANES, "num_warps": warps})


def extended(level: Level) -> Level:
    """The level of the images together with those added samples that are copies of their own."""
    if _needs_margins(level):
        rows, columns = (
            Axis(2 * axis.outputs + level.taps - 2, 0, axis.outputs) for axis in (level.rows, level.columns)
        )
    elif level.adds_mirrored:
        rows, columns = (axis._replace(length=2 * axis.outputs) for axis in (level.rows, level.columns))
    else:
        return level
    depth = level.depth and level.depth + (level.depth % 2 if level.adds_mirrored else 0)
    return level._replace(depth=depth, rows=rows, columns=columns)


def _needs_margins(level: Level) -> bool:
    return level.edges == "mirror" or (level.edges == "open" and level.adds_mirrored)


def _mirror_period(level: Level, axis: Axis) -> int:
    return 2 * axis.length if level.edges == "open" else 4 * axis.outputs


def _constants(kernel: str, level: Level) -> dict[str, Any]:
    """The kernel's constants but for `ZEROS`, and the compiler's options. `kernel_sums` explains the methods."""
    target, taps, is_double = runtime.target(level.device), level.taps, level.dtype == torch.float64
    has_matrices = target.capability >= 80 and not is_double and taps >= 8
    method = "separable" if level.is_separable else "matrix" if has_matrices else "scalar"
    filters = 4 if level.is_separable else _power_of_two(level.filters)

    # Two blocks share most of a window. That pays where reading it takes more instructions than memory has time for.
    if method == "separable":
        wide = 2 if taps > 8 and level.dtype.itemsize == 2 else 1
    else:  # only Hopper's tensor cores leave the taps in shared memory, and so have the registers for it
        wide = 2 if (method, kernel, filters, target.capability) == ("matrix", "merge", 16, 90) else 1
    window = (taps // 2 + wide - 1) * (4 if kernel == "split" else filters)
    outputs = wide * (max(4, filters) if kernel == "split" else 4)
    sums = _power_of_two(max(taps // 2, 1 if method == "separable" else 2))

    chunk, lanes, threads, options = _power_of_two(window), LANES, LANES, {}
    if method == "matrix":
        chunk = min(max(16, chunk), 32)  # tensor cores need 16; registers hold no more than 32
        threads = (
            target.warp_size if taps == 8 else LANES
        )  # a small product is quickest where no warp waits for another
        lanes = threads // parts(outputs * sums, SUMS_IN_A_THREAD)
    elif method == "scalar":
        chunk, lanes = 1, max(LANES, 2 * outputs * sums)  # with no more lanes than taps, Triton would share those out
        threads = lanes
    elif target.capability:  # left to save registers, NVIDIA's compiler would wait for each load in turn
        options["maxnreg"] = 255 if is_double or taps > 8 else 96
    kind = {"METHOD": method, "FILTERS": level.filters, "TAPS": taps, "VOLUME": level.depth is not None, "WIDE": wide}
    sizes = {"PARTS": filters, "WINDOW": window, "CHUNK": chunk, "OUTPUTS": outputs, "SUMS": sums, "LANES": lanes}
    sizes["ENDS"] = filters if method == "matrix" and wide > 1 else 0  # the entries at either end that go alone
    return kind | sizes | options | {"num_warps": threads // target.warp_size}


def _marching(
    kernel: str,
    level: Level,
    extent: tuple[int, ...],
    periods: list[int],
    mirrors: bool,
    zeros: int,
    constants: dict[str, Any],
) -> Launch:
    """For a result of so many slices, rows and columns of blocks, whose first steps would read only `zeros`."""
    slices, rows, columns = extent
    across = level.batch * level.channels * slices * parts(columns, constants["WIDE"])
    strips = parts(rows, tall := parts(rows, _strips(rows, max(across * constants["WIDE"], 1), level.taps // 2 - 1)))
    sizes: tuple[int, ...] = across * strips, *_channels(level), strips, tall, level.depth or 1
    sizes += (*level.rows, periods[0], *level.columns, periods[1], int(mirrors), zeros if strips == 1 else 0)
    sizes += (constants["WINDOW"],)  # again, for a loop that must not be unrolled
    return Launch(kernel, parts(across * strips, constants["LANES"]), sizes, constants)


def _strips(rows: int, across: int, overlap: int) -> int:
    """Into how many strips to cut the rows. Each reads `overlap` rows again, which matters once the device is busy."""
    to_be_busy = min(BUSY_LANES // across, rows // (overlap + 2))
    return max(1, to_be_busy, rows // (TALL_PER_OVERLAP * (overlap + 1)))


def _channels(level: Level) -> tuple[int, int]:
    """How many channels neighbouring lanes take, and how many such groups there are."""
    return (level.channels, 1) if level.channels_last else (1, level.channels)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
