"""`fold` and `unfold` in Triton. This file is imported by the first launch.

A lane takes one orbit of a few images, so it reads each filter once for all of them. Neighbouring lanes take
neighbouring orbits, and so neighbouring addresses. Every value here has five axes, and a lane keeps the first four in
its registers:

    member   the four shifts by π that the dyadic lattice confuses
    coset    the even and the odd members of a quincunx orbit, which the lowpass keeps apart
    half     the two quincunx orbits, half a band's rows apart, that the stagger mixes
    image
    lane

On the dyadic lattice there is one coset and one half. Triton has no complex type, so a complex value is two: `re` and
`im`. Each element of a result is written exactly once.
"""

import math

import triton
import triton.language as tl

from qdwt._triton.kernel_parts import along, axes, kernel

MEMBER, COSET, HALF, IMAGE, LANE = axes(5)
PAIR = tl.constexpr(5)  # one more axis in memory, for `re` and `im`
PI = tl.constexpr(math.pi)

_kernel = kernel(aligned=("spectrum", "filters", "low", "bands"))


@_kernel
def fold(
    spectrum: tl.tensor,
    filters: tl.tensor,
    low: tl.tensor,
    bands: tl.tensor,
    batch: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    count: tl.tensor,
    divisor: tl.tensor,
    panel: tl.tensor,
    COSETS: tl.constexpr,
    PAIRED: tl.constexpr,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """From `spectrum` to `low` and to `count` planes of `bands` for each image."""
    rows, band_width = height // 2, width // (2 * COSETS)
    image, row, column, is_orbit = _work(rows, band_width, panel, COSETS, IMAGES, LANES)
    is_live, has_mirror = is_orbit & (image < batch), (column > 0) & (2 * column < band_width)
    low_row, low_column, member_row, member_column = _members(row, column, height, width, COSETS)
    filters, step = _first_filter(filters, row, column, rows, band_width, COSETS)
    low_gain, band_gain = _gains(divisor, spectrum.dtype.element_ty, COSETS)
    cos, sin = _turn(column, width, spectrum.dtype.element_ty)

    x_re, x_im = _load_half(spectrum, image, member_row, member_column, height, width, is_live)
    low_re, low_im = _analysed(x_re, x_im, filters, is_orbit, low_gain)
    _store_half(low, image, low_row, low_column, rows, width // 2, low_re, low_im, is_live, has_mirror)

    for band in range(count):
        plane = image * count + band
        filters += step
        re, im = _analysed(x_re, x_im, filters, is_orbit, band_gain)
        re, im = _staggered(_sum(re, COSET), _sum(im, COSET), cos, sin, COSETS)
        if PAIRED:
            filters += step
            b_re, b_im = _analysed(x_re, x_im, filters, is_orbit, band_gain)
            b_re, b_im = _staggered(_sum(b_re, COSET), _sum(b_im, COSET), cos, sin, COSETS)
            here, opposite = _in_whole(bands, plane, row, column, rows, band_width)
            _store(here, re - b_im, im + b_re, is_live)
            _store(opposite, re + b_im, b_re - im, is_live & has_mirror)
        else:
            _store(_at(bands, plane, row, column, rows, band_width // 2 + 1), re, im, is_live)


@_kernel
def unfold(
    spectrum: tl.tensor,
    filters: tl.tensor,
    low: tl.tensor,
    bands: tl.tensor,
    batch: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    count: tl.tensor,
    divisor: tl.tensor,
    panel: tl.tensor,
    COSETS: tl.constexpr,
    PAIRED: tl.constexpr,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """The adjoint of `fold`: from `low` and `bands` to `spectrum`."""
    rows, band_width = height // 2, width // (2 * COSETS)
    image, row, column, is_orbit = _work(rows, band_width, panel, COSETS, IMAGES, LANES)
    is_live, has_mirror = is_orbit & (image < batch), (column > 0) & (2 * column < band_width)
    low_row, low_column, member_row, member_column = _members(row, column, height, width, COSETS)
    filters, step = _first_filter(filters, row, column, rows, band_width, COSETS)
    low_gain, band_gain = _gains(divisor, spectrum.dtype.element_ty, COSETS)
    cos, sin = _turn(column, width, spectrum.dtype.element_ty)

    low_re, low_im = _load_half(low, image, low_row, low_column, rows, width // 2, is_live)
    x_re, x_im = _synthesised(0, 0, low_re * low_gain, low_im * low_gain, filters, is_orbit)

    for band in range(count):
        plane = image * count + band
        if PAIRED:
            here, opposite = _in_whole(bands, plane, row, column, rows, band_width)
            z_re, z_im = _load(here, is_live)
            o_re, o_im = _load(opposite, is_live)
            re, im = _staggered((z_re + o_re) * 0.5, (z_im - o_im) * 0.5, cos, -sin, COSETS)
            filters += step
            x_re, x_im = _synthesised(x_re, x_im, re * band_gain, im * band_gain, filters, is_orbit)
            re, im = (z_im + o_im) * 0.5, (o_re - z_re) * 0.5
        else:
            re, im = _load(_at(bands, plane, row, column, rows, band_width // 2 + 1), is_live)
        re, im = _staggered(re, im, cos, -sin, COSETS)
        filters += step
        x_re, x_im = _synthesised(x_re, x_im, re * band_gain, im * band_gain, filters, is_orbit)

    _store_half(spectrum, image, member_row, member_column, height, width, x_re, x_im, is_live, has_mirror)


# Who does what


@triton.jit
def _work(
    rows: tl.tensor,
    band_width: tl.tensor,
    panel: tl.tensor,
    COSETS: tl.constexpr,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> tuple:
    """A lane's images, its place in a band's half spectrum, and whether there is such a place.

    The grid's second axis picks a panel of orbits, and its first runs through that panel for the whole batch.
    """
    lane = tl.program_id(0).to(tl.int64) * LANES + _along(LANE, LANES)
    image = lane // panel * IMAGES + _along(IMAGE, IMAGES)
    orbit = tl.program_id(1) * panel + (lane % panel).to(tl.int32)
    half_rows, columns = rows // COSETS, band_width // 2 + 1
    return image, orbit // columns + _along(HALF, COSETS) * half_rows, orbit % columns, orbit < half_rows * columns


@triton.jit
def _members(row: tl.tensor, column: tl.tensor, height: tl.tensor, width: tl.tensor, COSETS: tl.constexpr) -> tuple:
    """The rows and columns of an orbit in the lowpass, and then in the image, by `banks.geometry.SHIFTS`."""
    coset, member = _along(COSET, COSETS), _along(MEMBER, 4)
    row, column = row + coset * (height // 4), column + coset * (width // 4)
    member_row, member_column = row + member % 2 * (height // 2), column + member // 2 * (width // 2)
    return _wrapped(row, height // 2), column, _wrapped(member_row, height), member_column


@triton.jit
def _along(AXIS: tl.constexpr, SIZE: tl.constexpr) -> tl.tensor:
    """0 .. SIZE - 1 along one of the five axes."""
    return along(AXIS, SIZE, PAIR)


@triton.jit
def _wrapped(index: tl.tensor, length: tl.tensor) -> tl.tensor:
    """index % length, for an index below twice the length."""
    return tl.where(index < length, index, index - length)


# The arithmetic


@triton.jit
def _analysed(re: tl.tensor, im: tl.tensor, filters: tl.tensor, mask: tl.tensor, gain: tl.tensor) -> tuple:
    """The gain times Σ conj(m) x over the members of each coset."""
    m_re, m_im = _load(filters, mask)
    return gain * _sum(m_re * re + m_im * im, MEMBER), gain * _sum(m_re * im - m_im * re, MEMBER)


@triton.jit
def _synthesised(
    x_re: tl.tensor, x_im: tl.tensor, re: tl.tensor, im: tl.tensor, filters: tl.tensor, mask: tl.tensor
) -> tuple:
    """x + m y at each member."""
    m_re, m_im = _load(filters, mask)
    return x_re + m_re * re - m_im * im, x_im + m_re * im + m_im * re


@triton.jit
def _staggered(re: tl.tensor, im: tl.tensor, cos: tl.tensor, sin: tl.tensor, COSETS: tl.constexpr) -> tuple:
    """Shift a quincunx band's odd rows by a turn. The mean of the halves is the spectrum of its even rows."""
    if COSETS > 1:
        even_re, even_im = _sum(re, HALF) * 0.5, _sum(im, HALF) * 0.5
        odd_re, odd_im = re - even_re, im - even_im
        re, im = even_re + cos * odd_re - sin * odd_im, even_im + cos * odd_im + sin * odd_re
    return re, im


@triton.jit
def _turn(column: tl.tensor, width: tl.tensor, DTYPE: tl.constexpr) -> tuple:
    """The phase that a shift by two pixels gives a column."""
    angle = tl.full([], 4 * PI, DTYPE) * column.to(DTYPE) / width.to(DTYPE)
    return tl.cos(angle), tl.sin(angle)


@triton.jit
def _gains(divisor: tl.tensor, DTYPE: tl.constexpr, COSETS: tl.constexpr) -> tuple:
    """For the lowpass and for the bands. They are worked out here, since Triton passes floats in single precision."""
    low_gain = 2 / divisor.to(DTYPE)
    return low_gain, low_gain * tl.full([], COSETS**0.5, DTYPE)


@triton.jit
def _sum(x: tl.tensor, AXIS: tl.constexpr) -> tl.tensor:
    return tl.expand_dims(tl.sum(x, AXIS), AXIS)


# Memory


@triton.jit
def _first_filter(
    filters: tl.tensor, row: tl.tensor, column: tl.tensor, rows: tl.tensor, band_width: tl.tensor, COSETS: tl.constexpr
) -> tuple:
    """Where the lowpass filter's values on an orbit are, and the step from each filter to the next."""
    member, columns = _along(MEMBER, 4) * COSETS + _along(COSET, COSETS), band_width // 2 + 1
    return _at(filters, member, row, column, rows, columns), rows.to(tl.int64) * columns * (2 * 4 * COSETS)


@triton.jit
def _load_half(
    half: tl.tensor,
    plane: tl.tensor,
    row: tl.tensor,
    column: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    mask: tl.tensor,
) -> tuple:
    """Any frequency of a real image, from its half spectrum."""
    address, is_mirrored = _in_half(half, plane, row, column, height, width)
    re, im = _load(address, mask)
    return re, tl.where(is_mirrored, -im, im)


@triton.jit
def _store_half(
    half: tl.tensor,
    plane: tl.tensor,
    row: tl.tensor,
    column: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    re: tl.tensor,
    im: tl.tensor,
    mask: tl.tensor,
    has_mirror: tl.tensor,
) -> None:
    """The reverse of `_load_half`. An orbit writes its mirror image only where no other lane works that out."""
    address, is_mirrored = _in_half(half, plane, row, column, height, width)
    _store(address, re, tl.where(is_mirrored, -im, im), mask & (has_mirror | (column <= width // 2)))


@triton.jit
def _in_half(
    half: tl.tensor, plane: tl.tensor, row: tl.tensor, column: tl.tensor, height: tl.tensor, width: tl.tensor
) -> tuple:
    """Where a half spectrum holds ω, and whether it holds it as the conjugate at -ω."""
    is_mirrored = column > width // 2
    row = tl.where(is_mirrored, _wrapped(height - row, height), row)
    column = tl.where(is_mirrored, width - column, column)
    return _at(half, plane, row, column, height, width // 2 + 1), is_mirrored


@triton.jit
def _in_whole(
    whole: tl.tensor, plane: tl.tensor, row: tl.tensor, column: tl.tensor, height: tl.tensor, width: tl.tensor
) -> tuple:
    """Where a whole spectrum holds ω and -ω."""
    opposite = _at(whole, plane, _wrapped(height - row, height), _wrapped(width - column, width), height, width)
    return _at(whole, plane, row, column, height, width), opposite


@triton.jit
def _at(
    array: tl.tensor, plane: tl.tensor, row: tl.tensor, column: tl.tensor, rows: tl.tensor, columns: tl.tensor
) -> tl.tensor:
    """The address of an element of a complex array (planes, rows, columns), in 64 bits."""
    return array + 2 * (plane.to(tl.int64) * rows * columns + (row.to(tl.int64) * columns + column))


@triton.jit
def _load(address: tl.tensor, mask: tl.tensor) -> tuple:
    """The real and the imaginary part, in one access."""
    return tl.split(tl.load(tl.expand_dims(address, PAIR) + tl.arange(0, 2), tl.expand_dims(mask, PAIR), other=0))


@triton.jit
def _store(address: tl.tensor, re: tl.tensor, im: tl.tensor, mask: tl.tensor) -> None:
    tl.store(tl.expand_dims(address, PAIR) + tl.arange(0, 2), tl.join(re, im), tl.expand_dims(mask, PAIR))
