"""`split` and `merge` in Triton. This file is imported by the first launch.

A lane takes one position in a few planes, so it finds each address and reads each tap once for all of them.
Neighbouring lanes take neighbouring addresses, in either layout. Every value here has three axes, and a lane keeps the
first two in its registers:

    part    in `split` the filters, and in `merge` the two rows of a 2×2 block of pixels
    image
    lane

Taps are read in pairs, for an even and an odd column. Sums have the precision of the taps, whatever the images have.
Nothing is multiplied that the taps do not reach, and each element of a result is written exactly once.

Both kernels take the same arguments: four arrays; the strides of `x`, `low` and `bands`, named after the array and
the axis; the sizes for `place`; and the fields of a `Grid`. Real bands count as pairs too, so that band j is always
part j % 2 of pair j // 2.
"""

import triton
import triton.language as tl

from qdwt.transform.fourier.gpu.kernel_parts import along, axes, kernel, mirror_index, mirror_position, place

PART, IMAGE, LANE = axes(3)
AXES = tl.constexpr(3)


@kernel(aligned=("taps",))
def split(
    x: tl.tensor,
    taps: tl.tensor,
    low: tl.tensor,
    bands: tl.tensor,
    x_image: tl.tensor,
    x_channel: tl.tensor,
    x_row: tl.tensor,
    x_column: tl.tensor,
    low_image: tl.tensor,
    low_channel: tl.tensor,
    low_row: tl.tensor,
    low_column: tl.tensor,
    bands_image: tl.tensor,
    bands_channel: tl.tensor,
    bands_row: tl.tensor,
    bands_column: tl.tensor,
    bands_pair: tl.tensor,
    bands_part: tl.tensor,
    batch: tl.tensor,
    channels: tl.tensor,
    abreast: tl.tensor,
    height: tl.tensor,
    top: tl.tensor,
    rows: tl.tensor,
    width: tl.tensor,
    left: tl.tensor,
    columns: tl.tensor,
    adds_mirrored: tl.tensor,
    FILTERS: tl.constexpr,
    TAPS: tl.constexpr,
    EDGES: tl.constexpr,
    PARTS: tl.constexpr,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """From `x` to `low` and `bands`. A lane makes one coefficient of each filter."""
    image, channel, row, column, is_live = _work(rows, columns, batch, channels, abreast, IMAGES, LANES)
    part = along(PART, PARTS, AXES)
    x += image * x_image + channel * x_channel
    taps += tl.minimum(part, FILTERS - 1) * (TAPS * TAPS)

    total = tl.full((part + image).shape, 0, taps.dtype.element_ty)
    for step in range(TAPS // 2):
        even, has_even = _sample(2 * (column + step) - left, width, columns, adds_mirrored, EDGES)
        odd, has_odd = _sample(2 * (column + step) + 1 - left, width, columns, adds_mirrored, EDGES)
        evens, odds = x + even * x_column, x + odd * x_column
        for tap_row in tl.static_range(TAPS):
            line, has_line = _sample(2 * row + tap_row - top, height, rows, adds_mirrored, EDGES)
            even_tap, odd_tap = _load_pair(taps + tap_row * TAPS + 2 * step)
            total += even_tap * _load(evens + line * x_row, has_even & has_line, taps)
            total += odd_tap * _load(odds + line * x_row, has_odd & has_line, taps)

    row, column = row.to(tl.int64), column.to(tl.int64)
    low += image * low_image + channel * low_channel + row * low_row + column * low_column
    tl.store(low + 0 * part, total, is_live & (part == 0))
    if FILTERS > 1:
        bands += image * bands_image + channel * bands_channel + row * bands_row + column * bands_column
        is_band = (part > 0) & (part < FILTERS)
        tl.store(bands + _band(part - 1, bands_pair, bands_part), total, is_live & is_band)


@kernel(aligned=("taps",))
def merge(
    x: tl.tensor,
    taps: tl.tensor,
    low: tl.tensor,
    bands: tl.tensor,
    x_image: tl.tensor,
    x_channel: tl.tensor,
    x_row: tl.tensor,
    x_column: tl.tensor,
    low_image: tl.tensor,
    low_channel: tl.tensor,
    low_row: tl.tensor,
    low_column: tl.tensor,
    bands_image: tl.tensor,
    bands_channel: tl.tensor,
    bands_row: tl.tensor,
    bands_column: tl.tensor,
    bands_pair: tl.tensor,
    bands_part: tl.tensor,
    batch: tl.tensor,
    channels: tl.tensor,
    abreast: tl.tensor,
    height: tl.tensor,
    top: tl.tensor,
    rows: tl.tensor,
    width: tl.tensor,
    left: tl.tensor,
    columns: tl.tensor,
    adds_mirrored: tl.tensor,
    FILTERS: tl.constexpr,
    TAPS: tl.constexpr,
    EDGES: tl.constexpr,
    PARTS: tl.constexpr,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """The adjoint of `split`: from `low` and `bands` to `x`. A lane makes a 2×2 block of pixels.

    Where the added samples are mirror images, a pixel also collects what falls on each of its own. Those lie in other
    copies of the image, which a program skips unless one of its lanes is near enough to the edge.
    """
    block_rows, block_columns = (height + top % 2 + 1) // 2, (width + left % 2 + 1) // 2
    image, channel, row, column, is_live = _work(block_rows, block_columns, batch, channels, abreast, IMAGES, LANES)
    row, column = 2 * row - top % 2, 2 * column - left % 2  # of the block's first pixel
    part = along(PART, PARTS, AXES)
    low += image * low_image + channel * low_channel
    bands += image * bands_image + channel * bands_channel
    first_row, end_row = _extent(height, top, rows, adds_mirrored, TAPS, EDGES)
    first_column, end_column = _extent(width, left, columns, adds_mirrored, TAPS, EDGES)

    zeros = tl.full((part + image).shape, 0, taps.dtype.element_ty)
    evens, odds = zeros, zeros
    for row_copy in range(-tl.cdiv(-first_row, height), tl.cdiv(end_row, height)):
        has_row = _lies_within(row + part, row_copy, height, first_row, end_row)
        for column_copy in range(-tl.cdiv(-first_column, width), tl.cdiv(end_column, width)):
            has_even = has_row & _lies_within(column, column_copy, width, first_column, end_column)
            has_odd = has_row & _lies_within(column + 1, column_copy, width, first_column, end_column)
            if _any(has_even | has_odd):
                even_sum, odd_sum = zeros, zeros
                for row_step in range(TAPS // 2):
                    i, has_i, flips_rows = _coefficient(row, row_copy, row_step, height, top, rows, TAPS, EDGES)
                    tap_row = tl.where(flips_rows, TAPS - 1 - 2 * row_step - part, 2 * row_step + part)
                    for step in range(TAPS // 2):
                        j, has_j, flips = _coefficient(column, column_copy, step, width, left, columns, TAPS, EDGES)
                        pair = taps + (flips.to(tl.int32) * (FILTERS * TAPS) + tap_row) * TAPS + 2 * step
                        mask, here = has_i & has_j, bands + (i * bands_row + j * bands_column)
                        for index in tl.static_range(FILTERS):
                            if index == 0:
                                y = _load(low + (i * low_row + j * low_column), mask, taps)
                            else:
                                y = _load(here + _band(index - 1, bands_pair, bands_part), mask, taps)
                            even_tap, odd_tap = _load_pair(pair + index * (TAPS * TAPS))
                            even_sum += even_tap * y
                            odd_sum += odd_tap * y
                evens += tl.where(has_even, even_sum, 0)
                odds += tl.where(has_odd, odd_sum, 0)

    row += part
    x += image * x_image + channel * x_channel + row.to(tl.int64) * x_row + column.to(tl.int64) * x_column
    is_live = is_live & (row >= 0) & (row < height)
    tl.store(x, evens, is_live & (column >= 0))
    tl.store(x + x_column, odds, is_live & (column + 1 < width))


# Who does what


@triton.jit
def _work(
    rows: tl.tensor,
    columns: tl.tensor,
    batch: tl.tensor,
    channels: tl.tensor,
    abreast: tl.tensor,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> tuple:
    """The images and channels of a lane's planes, its position among `rows` × `columns`, and which planes exist.

    In place of the others it reads the last image, which needs no mask.
    """
    lane = tl.program_id(0).to(tl.int64) * LANES + along(LANE, LANES, AXES)
    plane, row, column = place(lane, along(IMAGE, IMAGES, AXES), rows, columns, abreast, IMAGES)
    image = plane // channels
    return tl.minimum(image, batch - 1), plane % channels, row, column, image < batch


@triton.jit
def _any(mask: tl.tensor) -> tl.tensor:
    """Whether the mask is set anywhere in this program."""
    return tl.sum(tl.sum(tl.sum(mask.to(tl.int32), LANE), 1), 0) > 0


# The borders, on one axis


@triton.jit
def _sample(
    position: tl.tensor, length: tl.tensor, outputs: tl.tensor, adds_mirrored: tl.tensor, EDGES: tl.constexpr
) -> tuple:
    """The index of the sample that lies at a position, and whether there is one and not a zero."""
    if EDGES == "open":
        index = mirror_index(position, length)
    else:
        position = _modulo(position, 2 * outputs) if EDGES == "wrap" else mirror_index(position, 2 * outputs)
        index = tl.minimum(position, length - 1)
    return index.to(tl.int64), index == tl.where(adds_mirrored != 0, index, position)


@triton.jit
def _extent(
    length: tl.tensor,
    before: tl.tensor,
    outputs: tl.tensor,
    adds_mirrored: tl.tensor,
    TAPS: tl.constexpr,
    EDGES: tl.constexpr,
) -> tuple:
    """The first position and the end of the samples together with the added ones that mirror them."""
    if EDGES == "open":
        first, end = -before, 2 * outputs + TAPS - 2 - before
    else:
        first, end = 0 * before, 2 * outputs
    return tl.where(adds_mirrored != 0, first, 0), tl.where(adds_mirrored != 0, end, length)


@triton.jit
def _lies_within(index: tl.tensor, copy: tl.tensor, length: tl.tensor, first: tl.tensor, end: tl.tensor) -> tl.tensor:
    """Whether a sample's place in one copy of the image is within an extent."""
    position = mirror_position(index, copy, length)
    return (position >= first) & (position < end)


@triton.jit
def _coefficient(
    pixel: tl.tensor,
    copy: tl.tensor,
    step: tl.tensor,
    length: tl.tensor,
    before: tl.tensor,
    outputs: tl.tensor,
    TAPS: tl.constexpr,
    EDGES: tl.constexpr,
) -> tuple:
    """The coefficient whose taps 2·step and 2·step + 1 fall on one copy of `pixel` and the next.

    Gives its index, whether it exists, and whether those taps are counted from the filter's other end. They are in a
    flipped copy, and for a coefficient that lies beyond a mirrored edge.
    """
    is_flipped = (copy & 1) != 0
    index = (mirror_position(pixel, copy, length) + before) >> 1
    index -= tl.where(is_flipped, TAPS // 2 - 1 - step, step)
    if EDGES == "wrap":
        index = _modulo(index, outputs)
    if EDGES == "mirror":
        is_flipped = is_flipped ^ (_modulo(index, 2 * outputs) >= outputs)
        index = mirror_index(index, outputs)
    exists = (index >= 0) & (index < outputs) if EDGES == "open" else tl.full(index.shape, 1, tl.int1)
    return index.to(tl.int64), exists, is_flipped


@triton.jit
def _modulo(position: tl.tensor, period: tl.tensor) -> tl.tensor:
    """Python's `%`. Triton's has the sign of the position."""
    rest = position % period
    return tl.where(rest < 0, rest + period, rest)


# Memory


@triton.jit
def _band(index: tl.tensor, per_pair: tl.tensor, per_part: tl.tensor) -> tl.tensor:
    """The offset of a real band, or of one part of a complex band."""
    return per_pair.to(tl.int64) * (index >> 1) + per_part.to(tl.int64) * (index & 1)


@triton.jit
def _load(address: tl.tensor, mask: tl.tensor, taps: tl.tensor) -> tl.tensor:
    """Values or zeros, in the precision of the taps."""
    return tl.load(address, mask, other=0.0).to(taps.dtype.element_ty)


@triton.jit
def _load_pair(address: tl.tensor) -> tuple:
    """Two neighbouring taps, in one access."""
    return tl.split(tl.load(tl.expand_dims(address, AXES) + tl.arange(0, 2)))
