"""`split` and `merge` in Triton. This file is imported by the first launch.

A lane owns a column of 2×2 blocks, or WIDE of them, and marches down `tall` rows. Each step reads one window:

    split    two rows of TAPS pixels
    merge    one row of TAPS/2 coefficients of every filter

The window reaches TAPS/2 rows of the result, so the lane keeps that many running sums. It adds to them all, writes the
one that is now complete, and moves the others up. `kernel_sums` does the arithmetic, and this file the addresses.

Neighbouring lanes take neighbouring addresses, in either layout. Nothing is multiplied that the taps do not reach, and
each element of a result is written exactly once. In a volume, Haar's wavelet along the depth is a sum or a difference
of two windows, taken as they are read.

Both kernels take the same arguments, which `plan` works out:

    x ... bands                four arrays, at any alignment
    x_image ... bands_part     their strides in bytes; real band j is part j % 2 of pair j // 2
    lanes ... depth            the sizes for `_place`
    height ... column_period   for each axis, the fields of an `Axis`, and the period after which what is read repeats
    mirrors                    whether the second half of that period is a mirror image of the first
    skipped                    how many of the first steps would read only zeros
    ZEROS                      whether what lies beyond the last sample is zero, and not that sample
    WINDOW, CHUNK              the entries of a window, and how many are read at once; `entries` is WINDOW at run time
    PARTS, OUTPUTS, SUMS       powers of two: at least the FILTERS, the results of a step, and TAPS/2
    ENDS                       the entries at either end of a window that are read by themselves
"""

import triton
import triton.language as tl

from qdwt._triton.kernel_parts import along, axes, kernel
from qdwt.transform.compact.gpu.kernel_sums import add_window, load_taps, move_up

PART, LANE = axes(2)
ROOT_HALF = tl.constexpr(0.5**0.5)

# fmt: off


@kernel()
def split(
    x: tl.tensor, taps: tl.tensor, low: tl.tensor, bands: tl.tensor,
    x_image: tl.tensor, x_channel: tl.tensor, x_slice: tl.tensor, x_row: tl.tensor, x_column: tl.tensor,
    low_image: tl.tensor, low_channel: tl.tensor, low_slice: tl.tensor, low_row: tl.tensor, low_column: tl.tensor,
    bands_image: tl.tensor, bands_channel: tl.tensor, bands_slice: tl.tensor, bands_row: tl.tensor,
    bands_column: tl.tensor, bands_pair: tl.tensor, bands_part: tl.tensor,
    lanes: tl.tensor, abreast: tl.tensor, groups: tl.tensor, strips: tl.tensor, tall: tl.tensor, depth: tl.tensor,
    height: tl.tensor, top: tl.tensor, rows: tl.tensor, row_period: tl.tensor,
    width: tl.tensor, left: tl.tensor, columns: tl.tensor, column_period: tl.tensor,
    mirrors: tl.tensor, skipped: tl.tensor, entries: tl.tensor,
    METHOD: tl.constexpr, FILTERS: tl.constexpr, TAPS: tl.constexpr, VOLUME: tl.constexpr, ZEROS: tl.constexpr,
    WIDE: tl.constexpr, PARTS: tl.constexpr, WINDOW: tl.constexpr, CHUNK: tl.constexpr, OUTPUTS: tl.constexpr,
    SUMS: tl.constexpr, ENDS: tl.constexpr, LANES: tl.constexpr,
) -> None:
    """From `x` to `low` and `bands`. Entry 2v + g of a window is pixel v of row g, and the outputs are the filters."""
    slices = depth + depth % 2  # in a volume, the lowpass and the highpass of each pair of slices
    image, channel, z, strip, column, is_live = _place(
        lanes, abreast, groups, strips, slices, columns, WIDE, VOLUME, LANES
    )
    output = along(PART, OUTPUTS, 2)
    part, made = output % (OUTPUTS // WIDE), column + output // (OUTPUTS // WIDE)
    is_live &= (part < FILTERS) & (made < columns)
    DTYPE: tl.constexpr = x.dtype.element_ty
    x = _plane(x, image, x_image, channel, x_channel)
    low = _plane(low, image, low_image, channel, low_channel) + _times(made, low_column)
    bands = _plane(bands, image, bands_image, channel, bands_channel) + _times(made, bands_column)
    if VOLUME:
        x += _times(z & -2, x_slice)
        low += _times(z >> 1, low_slice)
        bands += _times(z >> 1, bands_slice)
        part += FILTERS * (z & 1)
        if FILTERS == 1:
            is_live &= part == 0
        has_next = (z | 1) < depth
        to_next, sign = tl.where(has_next, x_slice, 0), 1 - 2 * (z & 1)
    bands += _band(part - 1, bands_pair, bands_part)

    row = strip * tall
    row_phase, column_phase = _modulo(2 * (row + skipped) - top, row_period), _modulo(2 * column - left, column_period)
    sums = tl.full((LANES, OUTPUTS, SUMS), 0, taps.dtype.element_ty)
    first, second = load_taps(taps, 0, DTYPE, METHOD, False, FILTERS, PARTS, TAPS, CHUNK, OUTPUTS, SUMS)
    for step in range(skipped, tall + TAPS // 2 - 1):
        upper, has_upper = _index(row_phase, height, row_period, mirrors)
        lower, has_lower = _index(_next(row_phase, row_period), height, row_period, mirrors)
        row_phase = _next(_next(row_phase, row_period), row_period)
        for start in range(0, entries if METHOD == "scalar" else WINDOW, CHUNK):
            entry = start + along(PART, CHUNK, 2)
            j, has_j = _index(_ahead(column_phase, entry >> 1, column_period), width, column_period, mirrors)
            is_upper, mask = (entry & 1) == 0, entry < WINDOW
            if ZEROS:
                mask &= has_j & tl.where(is_upper, has_upper, has_lower)
            pixels = x + _times(tl.where(is_upper, upper, lower), x_row) + _times(j, x_column)
            window = _load(pixels, mask, DTYPE)
            if VOLUME:
                window = _haar(window, _load(pixels + to_next, mask & has_next if ZEROS else mask, DTYPE), sign, taps)
            if CHUNK < WINDOW:
                first, second = load_taps(
                    taps, start, DTYPE, METHOD, False, FILTERS, PARTS, TAPS, CHUNK, OUTPUTS, SUMS
                )
            sums = add_window(sums, _turned(window), first, second, METHOD, False, TAPS)
        done, sums = move_up(sums)
        if step >= TAPS // 2 - 1:
            targets = tl.where(part == 0, low + _times(row, low_row), bands + _times(row, bands_row))
            _store(targets, _turned(done.to(DTYPE)), is_live & (row < rows))
            row += 1


@kernel()
def merge(
    x: tl.tensor, taps: tl.tensor, low: tl.tensor, bands: tl.tensor,
    x_image: tl.tensor, x_channel: tl.tensor, x_slice: tl.tensor, x_row: tl.tensor, x_column: tl.tensor,
    low_image: tl.tensor, low_channel: tl.tensor, low_slice: tl.tensor, low_row: tl.tensor, low_column: tl.tensor,
    bands_image: tl.tensor, bands_channel: tl.tensor, bands_slice: tl.tensor, bands_row: tl.tensor,
    bands_column: tl.tensor, bands_pair: tl.tensor, bands_part: tl.tensor,
    lanes: tl.tensor, abreast: tl.tensor, groups: tl.tensor, strips: tl.tensor, tall: tl.tensor, depth: tl.tensor,
    height: tl.tensor, top: tl.tensor, rows: tl.tensor, row_period: tl.tensor,
    width: tl.tensor, left: tl.tensor, columns: tl.tensor, column_period: tl.tensor,
    mirrors: tl.tensor, skipped: tl.tensor, entries: tl.tensor,
    METHOD: tl.constexpr, FILTERS: tl.constexpr, TAPS: tl.constexpr, VOLUME: tl.constexpr, ZEROS: tl.constexpr,
    WIDE: tl.constexpr, PARTS: tl.constexpr, WINDOW: tl.constexpr, CHUNK: tl.constexpr, OUTPUTS: tl.constexpr,
    SUMS: tl.constexpr, ENDS: tl.constexpr, LANES: tl.constexpr,
) -> None:
    """The adjoint of `split`, but that it drops the added samples: from `low` and `bands` to `x`.

    A window has the filters of one column, then those of the next. Output 2c + r is column c and row r of the block,
    which starts where a coefficient's taps do.
    """
    blocks = (width + left % 2 + 1) // 2
    image, channel, z, strip, column, is_live = _place(
        lanes, abreast, groups, strips, depth, blocks, WIDE, VOLUME, LANES
    )
    output = along(PART, OUTPUTS, 2)
    pixel = 2 * column - left % 2 + (output >> 1)
    is_live &= (pixel >= 0) & (pixel < width)
    DTYPE: tl.constexpr = x.dtype.element_ty
    x = _plane(x, image, x_image, channel, x_channel) + _times(pixel, x_column)
    low = _plane(low, image, low_image, channel, low_channel)
    bands = _plane(bands, image, bands_image, channel, bands_channel)
    if VOLUME:
        x += _times(z, x_slice)
        low += _times(z >> 1, low_slice)
        bands += _times(z >> 1, bands_slice)
        sign = 1 - 2 * (z & 1)

    row = 2 * strip * tall - top % 2
    row_phase = _modulo(strip * tall + skipped + top // 2 + 1 - TAPS // 2, row_period)
    column_phase = _modulo(column + left // 2 + 1 - TAPS // 2, column_period)
    sums = tl.full((LANES, OUTPUTS, SUMS), 0, taps.dtype.element_ty)
    first, second = load_taps(taps, 0, DTYPE, METHOD, True, FILTERS, PARTS, TAPS, CHUNK, OUTPUTS, SUMS)
    for step in range(skipped, tall + TAPS // 2 - 1):
        i, has_i = tl.minimum(row_phase, rows - 1), row_phase < rows
        row_phase = _next(row_phase, row_period)
        in_low, in_bands = low + _times(i, low_row), bands + _times(i, bands_row)
        for BLOCK in tl.static_range(2 if ENDS else 0):  # the first column reaches only one block, and so does the last
            end = _coefficients(
                BLOCK * (WINDOW - ENDS) + along(PART, ENDS, 2), has_i, column_phase, column_period, columns,
                in_low, low_column, in_bands, bands_column, bands_pair, bands_part, 0,
                DTYPE, FILTERS, PARTS, WINDOW, ZEROS,
            )
            head, tail = load_taps(
                taps, BLOCK * (WINDOW - ENDS), DTYPE, METHOD, True, FILTERS, PARTS, TAPS, ENDS, OUTPUTS, SUMS
            )
            is_reached = tl.arange(0, OUTPUTS)[None, :, None] // 4 == BLOCK
            sums = tl.where(is_reached, add_window(sums, _turned(end), head, tail, METHOD, True, TAPS), sums)
        for start in range(ENDS, entries if METHOD == "scalar" else WINDOW - ENDS, CHUNK):
            entry = start + along(PART, CHUNK, 2)
            window = _coefficients(
                entry, has_i, column_phase, column_period, columns, in_low, low_column, in_bands, bands_column,
                bands_pair, bands_part, 0, DTYPE, FILTERS, PARTS, WINDOW, ZEROS,
            )
            if VOLUME:
                highpass = _coefficients(
                    entry, has_i, column_phase, column_period, columns, in_low, low_column, in_bands, bands_column,
                    bands_pair, bands_part, FILTERS, DTYPE, 0 if FILTERS == 1 else FILTERS, PARTS, WINDOW, ZEROS,
                )
                window = _haar(window, highpass, sign, taps)
            if CHUNK < WINDOW:
                first, second = load_taps(
                    taps, start, DTYPE, METHOD, True, FILTERS, PARTS, TAPS, CHUNK, OUTPUTS, SUMS
                )
            sums = add_window(sums, _turned(window), first, second, METHOD, True, TAPS)
        done, sums = move_up(sums)
        if step >= TAPS // 2 - 1:
            line = row + (output & 1)
            is_inside = is_live & (line.to(tl.uint32) < height.to(tl.uint32))
            _store(x + _times(line, x_row), _turned(done.to(DTYPE)), is_inside)
            row += 2


@kernel()
def add_copies(
    x: tl.tensor, extended: tl.tensor,
    x_image: tl.tensor, x_channel: tl.tensor, x_slice: tl.tensor, x_row: tl.tensor, x_column: tl.tensor,
    from_image: tl.tensor, from_channel: tl.tensor, from_slice: tl.tensor, from_row: tl.tensor, from_column: tl.tensor,
    lanes: tl.tensor, abreast: tl.tensor, groups: tl.tensor, strips: tl.tensor, depth: tl.tensor, slices: tl.tensor,
    height: tl.tensor, top: tl.tensor, row_period: tl.tensor, from_height: tl.tensor, row_gains: tl.tensor,
    row_turns: tl.tensor,
    width: tl.tensor, left: tl.tensor, column_period: tl.tensor, from_width: tl.tensor, column_gains: tl.tensor,
    column_turns: tl.tensor,
    ROWS: tl.constexpr, LANES: tl.constexpr,
) -> None:
    """Give each pixel of `x` the sum of its copies in `extended`, which has the added samples too."""
    image, channel, z, strip, column, is_live = _place(lanes, abreast, groups, strips, depth, width, 1, True, LANES)
    row = strip * ROWS + along(PART, ROWS, 2)
    DTYPE: tl.constexpr = x.dtype.element_ty
    extended = _plane(extended, image, from_image, channel, from_channel)
    total = tl.full(row.shape, 0, tl.float64 if DTYPE == tl.float64 else tl.float32)  # noqa: SIM300
    for turn in range((1 + slices - depth) * row_turns * column_turns):
        rest, column_turn = _divmod(turn, column_turns)
        added, row_turn = _divmod(rest, row_turns)
        plane, has_plane = extended + _times(z + added, from_slice), z >= added * (depth - 1)
        for MIRRORS_COLUMN in tl.static_range(2):
            j, has_j = _copy(column, column_turn, width, left, column_period, from_width, column_gains, MIRRORS_COLUMN)
            for MIRRORS_ROW in tl.static_range(2):
                i, has_i = _copy(row, row_turn, height, top, row_period, from_height, row_gains, MIRRORS_ROW)
                sources = plane + _times(i, from_row) + _times(j, from_column)
                total += _load(sources, has_i & (has_j & has_plane), DTYPE).to(total.dtype)
    x = _plane(x, image, x_image, channel, x_channel) + _times(z, x_slice) + _times(column, x_column)
    _store(x + _times(row, x_row), total.to(DTYPE), is_live & (row < height))


@triton.jit
def _coefficients(
    entry: tl.tensor, has_row: tl.tensor, phase: tl.tensor, period: tl.tensor, columns: tl.tensor,
    low: tl.tensor, low_column: tl.tensor, bands: tl.tensor, bands_column: tl.tensor, bands_pair: tl.tensor,
    bands_part: tl.tensor, FIRST: tl.constexpr, DTYPE: tl.constexpr, FILTERS: tl.constexpr, PARTS: tl.constexpr,
    WINDOW: tl.constexpr, ZEROS: tl.constexpr,
) -> tl.tensor:
    """Some entries of a window of `merge`, in one row of `low` and `bands`. It has so many FILTERS from the FIRST."""
    phase, part = _ahead(phase, entry // PARTS, period), FIRST + entry % PARTS
    j, mask = tl.minimum(phase, columns - 1), (entry < WINDOW) & (part < FIRST + FILTERS)
    if ZEROS:
        mask &= has_row & (phase < columns)
    in_bands = bands + _times(j, bands_column) + _band(part - 1, bands_pair, bands_part)
    return _load(tl.where(part == 0, low + _times(j, low_column), in_bands), mask, DTYPE)


@triton.jit
def _place(
    lanes: tl.tensor, abreast: tl.tensor, groups: tl.tensor, strips: tl.tensor, slices: tl.tensor, columns: tl.tensor,
    WIDE: tl.constexpr, VOLUME: tl.constexpr, LANES: tl.constexpr,
) -> tuple:
    """A lane's image, channel, slice, strip of rows and first column, and whether it has work or only reads.

    Neighbouring lanes take `abreast` channels and then the next column. The channels are `groups` times `abreast`.
    """
    lane = tl.program_id(0) * LANES + along(LANE, LANES, 2)
    rest, channel = _divmod(tl.minimum(lane, lanes - 1), abreast)
    rest, column = _divmod(rest, (columns + WIDE - 1) // WIDE)
    z = 0
    if VOLUME:
        rest, z = _divmod(rest, slices)
    rest, strip = _divmod(rest, strips)
    image, group = _divmod(rest, groups)
    return image, group * abreast + channel, z, strip, column * WIDE, lane < lanes


@triton.jit
def _copy(
    index: tl.tensor, turn: tl.tensor, length: tl.tensor, before: tl.tensor, period: tl.tensor, extent: tl.tensor,
    gains: tl.tensor, MIRRORS: tl.constexpr,
) -> tuple:
    """Where a sample or its mirror image lies in one period of an extended axis, and whether it does.

    Where an odd length `gains` a copy of its last sample, every other turn is for that copy.
    """
    is_gained = turn & gains
    phase = before + period - 1 - is_gained - index if MIRRORS else before + is_gained + index
    position = tl.where(phase < period, phase, phase - period) + (turn >> gains) * period
    return position, (position.to(tl.uint32) < extent.to(tl.uint32)) & (index >= is_gained * (length - 1))


# fmt: on


@triton.jit
def _index(phase: tl.tensor, length: tl.tensor, period: tl.tensor, mirrors: tl.tensor) -> tuple:
    """The sample at a phase of the period, or else the last one, and whether it is the former."""
    index = tl.minimum(phase, (2 - mirrors) * period - 1 - phase)
    return tl.minimum(index, length - 1), index < length


@triton.jit
def _next(phase: tl.tensor, period: tl.tensor) -> tl.tensor:
    return tl.where(phase + 1 == period, 0, phase + 1)


@triton.jit
def _ahead(phase: tl.tensor, steps: tl.tensor, period: tl.tensor) -> tl.tensor:
    return _divmod(phase + steps, period)[1]


@triton.jit
def _modulo(position: tl.tensor, period: tl.tensor) -> tl.tensor:
    """Python's `%`. Triton's has the sign of the position."""
    rest = position % period
    return tl.where(rest < 0, rest + period, rest)


@triton.jit
def _divmod(number: tl.tensor, divisor: tl.tensor) -> tuple:
    """For numbers that are not negative, which take fewer instructions."""
    quotient = (tl.cast(number, tl.uint32) // divisor.to(tl.uint32)).to(tl.int32)
    return quotient, number - quotient * divisor


@triton.jit
def _times(index: tl.tensor, stride: tl.tensor) -> tl.tensor:
    """An offset of 64 bits, in one instruction if the stride has 32. It is void for a negative index."""
    if stride.dtype == tl.int32:
        offset = (index.to(tl.uint32).to(tl.uint64) * stride.to(tl.uint32).to(tl.uint64)).to(tl.int64)
    else:
        offset = index.to(tl.int64) * stride
    return offset


@triton.jit
def _plane(
    array: tl.tensor, image: tl.tensor, per_image: tl.tensor, channel: tl.tensor, per_channel: tl.tensor
) -> tl.tensor:
    """The address of a plane's first byte."""
    return array.to(tl.pointer_type(tl.int8)) + _times(image, per_image) + _times(channel, per_channel)


@triton.jit
def _load(address: tl.tensor, mask: tl.tensor, DTYPE: tl.constexpr) -> tl.tensor:
    return tl.load(address.to(tl.pointer_type(DTYPE)), mask, other=0.0)


@triton.jit
def _store(address: tl.tensor, values: tl.tensor, mask: tl.tensor) -> None:
    tl.store(address.to(tl.pointer_type(values.dtype)), values, mask)


@triton.jit
def _band(index: tl.tensor, per_pair: tl.tensor, per_part: tl.tensor) -> tl.tensor:
    """The offset of a real band, or of one part of a complex band."""
    return _times(index >> 1, per_pair) + _times(index & 1, per_part)


@triton.jit
def _haar(first: tl.tensor, second: tl.tensor, sign: tl.tensor, taps: tl.tensor) -> tl.tensor:
    precise: tl.constexpr = taps.dtype.element_ty
    return (first.to(precise) + sign.to(precise) * second.to(precise)) * tl.full((1, 1), ROOT_HALF, precise)


@triton.jit
def _turned(values: tl.tensor) -> tl.tensor:
    """Between the axes of the addresses and those of the sums, whose lanes come first."""
    return values if LANE == 0 else tl.trans(values)
