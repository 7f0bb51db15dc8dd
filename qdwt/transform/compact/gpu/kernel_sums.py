"""The arithmetic of `kernels`: adding a window (lanes, entries) to the running sums (lanes, outputs, rows to come).

There are three methods, with the same results up to rounding:

    "separable"    multiply-adds across and then down, for taps (filters, TAPS)
    "matrix"       a matrix product on tensor cores, for taps (filters, TAPS, TAPS)
    "scalar"       that product an entry at a time, for float64 and for devices without tensor cores

Tensor cores multiply short numbers and add in float32. So a float32 factor is cut into a head, which they hold exactly,
and a tail, and the products of the pieces are added up.

An axis is a power of two long, so it may have spare places. Their taps are zeros, which would still pass a NaN on, so
their products are left out.

Values are only ever reshaped. Indexed with `None`, they would go through shared memory.
"""

import triton
import triton.language as tl

# fmt: off


@triton.jit
def load_taps(
    taps: tl.tensor, start: tl.tensor, DTYPE: tl.constexpr, METHOD: tl.constexpr, MERGES: tl.constexpr,
    FILTERS: tl.constexpr, PARTS: tl.constexpr, TAPS: tl.constexpr, CHUNK: tl.constexpr, OUTPUTS: tl.constexpr,
    SUMS: tl.constexpr,
) -> tuple:
    """The two tensors that `add_window` needs for the CHUNK entries from `start`."""
    if METHOD == "separable":
        first, second = _separable_taps(taps, MERGES, FILTERS, TAPS, CHUNK, OUTPUTS, SUMS)
    else:
        first = _matrix(taps, start, MERGES, FILTERS, PARTS, TAPS, CHUNK, OUTPUTS, SUMS)
        second = first
        if METHOD == "matrix":
            first, second = _cut(first, DTYPE, 0x1000)
    return first, second


@triton.jit
def add_window(
    sums: tl.tensor, window: tl.tensor, first: tl.tensor, second: tl.tensor, METHOD: tl.constexpr,
    MERGES: tl.constexpr, TAPS: tl.constexpr,
) -> tl.tensor:
    LANES: tl.constexpr = sums.shape[0]
    OUTPUTS: tl.constexpr = sums.shape[1]
    SUMS: tl.constexpr = sums.shape[2]
    if METHOD == "separable":
        across = tl.full((LANES, OUTPUTS // 2, 2), 0, sums.dtype)
        _, _, reaches = _across(MERGES, TAPS, window.shape[1], OUTPUTS)
        across = _add_products(across, _sorted(window.to(sums.dtype)), first, reaches, _add_products)
        even, odd = tl.split(tl.reshape(across, (LANES, OUTPUTS // 2, 1, 1, 2)))
        for_even, for_odd = tl.split(second)
        sums = tl.reshape(sums, (LANES, OUTPUTS // 2, 2, SUMS)) + even * for_even + odd * for_odd
        sums = tl.reshape(sums, (LANES, OUTPUTS, SUMS))
    else:
        if METHOD == "matrix":  # Triton passes a sorted window to the tensor cores in vectors, and any other in scalars
            product = _product(tl.reshape(_sorted(window), window.shape), first, second)
        else:
            product = window.to(sums.dtype) * first
        product = tl.permute(tl.reshape(product, (LANES, SUMS // 2, OUTPUTS, 2)), (0, 2, 1, 3))
        sums += tl.reshape(product, sums.shape)
    return tl.where(tl.arange(0, SUMS)[None, None, :] < TAPS // 2, sums, 0)


@triton.jit
def move_up(sums: tl.tensor) -> tuple:
    """The first sum (lanes, outputs), and the others followed by zeros. This only renames registers."""
    SUMS: tl.constexpr = sums.shape[2]
    first = tl.reshape(sums, (sums.shape[0], sums.shape[1], 1, SUMS))
    if SUMS > 1:
        first, odd = _even_and_odd(first)
    if SUMS > 2:
        first, twice_odd = _even_and_odd(first)
    if SUMS > 4:
        first, fourth = _even_and_odd(first)
    rest = tl.full(first.shape, 0, sums.dtype)
    if SUMS > 4:
        rest = _interleaved(fourth, rest)
    if SUMS > 2:
        rest = _interleaved(twice_odd, rest)
    if SUMS > 1:
        rest = _interleaved(odd, rest)
    return tl.reshape(first, (sums.shape[0], sums.shape[1])), tl.reshape(rest, sums.shape)


@triton.jit
def _even_and_odd(x: tl.tensor) -> tuple:
    """The entries of the last of four axes."""
    return tl.split(tl.reshape(x, (x.shape[0], x.shape[1], x.shape[2], x.shape[3] // 2, 2)))


@triton.jit
def _interleaved(even: tl.tensor, odd: tl.tensor) -> tl.tensor:
    return tl.reshape(tl.join(even, odd), (even.shape[0], even.shape[1], even.shape[2], 2 * even.shape[3]))


@triton.jit
def _sorted(window: tl.tensor) -> tl.tensor:
    """(lanes, 1, 2, entries / 2): the even entries, and the odd ones."""
    return tl.permute(tl.reshape(window, (window.shape[0], 1, window.shape[1] // 2, 2)), (0, 1, 3, 2))


# Taps of two dimensions


@triton.jit
def _matrix(
    taps: tl.tensor, start: tl.tensor, MERGES: tl.constexpr, FILTERS: tl.constexpr, PARTS: tl.constexpr,
    TAPS: tl.constexpr, CHUNK: tl.constexpr, OUTPUTS: tl.constexpr, SUMS: tl.constexpr,
) -> tl.tensor:
    """What each entry of a sorted chunk adds to each sum.

    Tensor cores share out bits 1 and 2 of a column's index among threads. Those belong to the output here, so that all
    the sums of one output stay in one thread, as `move_up` needs.
    """
    line, column = tl.arange(0, CHUNK)[:, None], tl.arange(0, OUTPUTS * SUMS)[None, :]
    entry = start + 2 * line % CHUNK + 2 * line // CHUNK
    output, later = column // 2 % OUTPUTS, column // (2 * OUTPUTS) * 2 + column % 2
    if MERGES:
        index, down, across = entry % PARTS, 2 * later + output % 2, TAPS - 2 - entry // PARTS * 2 + output // 2
    else:
        index, down, across = output, TAPS - 2 - 2 * later + entry % 2, entry // 2
    exists = (index < FILTERS) & (later < TAPS // 2) & (across >= 0) & (across < TAPS)
    return tl.load(taps + (index * TAPS + down) * TAPS + across, exists, other=0.0)


@triton.jit
def _cut(values: tl.tensor, DTYPE: tl.constexpr, ROUNDING: tl.constexpr) -> tuple:
    """The head and the tail of float32 values, in half precision or for TF32, which lacks the last 13 bits."""
    if DTYPE == tl.float32:  # noqa: SIM300  # the other way round it is false in Triton 3.2
        head = ((values.to(tl.int32, bitcast=True) + ROUNDING) & -0x2000).to(tl.float32, bitcast=True)
    else:
        head = values.to(DTYPE)
    return head, (values - head.to(tl.float32)).to(DTYPE)


@triton.jit
def _product(window: tl.tensor, head: tl.tensor, tail: tl.tensor) -> tl.tensor:
    """Tensor cores round their sums towards zero, so the small terms come first, and the running sums stay outside."""
    if window.dtype == tl.float32:
        window, rest = _cut(window, tl.float32, 0)
        product = tl.dot(window, tail, tl.dot(rest, head, input_precision="tf32"), input_precision="tf32")
        product = tl.dot(window, head, product, input_precision="tf32")
    else:
        product = tl.dot(window, head, tl.dot(window, tail))
    return product


# Separable taps


@triton.jit
def _separable_taps(
    taps: tl.tensor, MERGES: tl.constexpr, FILTERS: tl.constexpr, TAPS: tl.constexpr, CHUNK: tl.constexpr,
    OUTPUTS: tl.constexpr, SUMS: tl.constexpr,
) -> tuple:
    """The taps that take entry 2v + g to output 2c + r: across (1, c, 1, v), and down (1, 1, r, sum, g)."""
    r, later = tl.arange(0, 2)[None, None, :, None, None], tl.arange(0, SUMS)[None, None, None, :, None]
    g = tl.arange(0, 2)[None, None, None, None, :]
    SECOND: tl.constexpr = 0 if FILTERS == 1 else TAPS  # where the highpass starts, if there is one
    down = g * SECOND + 2 * later + r if MERGES else r * SECOND + TAPS - 2 - 2 * later + g
    index, across, reaches = _across(MERGES, TAPS, CHUNK, OUTPUTS)
    taps_across = tl.load(taps + index * SECOND + across, reaches, other=0.0)
    return taps_across, tl.load(taps + down, later < TAPS // 2, other=0.0)


@triton.jit
def _across(MERGES: tl.constexpr, TAPS: tl.constexpr, CHUNK: tl.constexpr, OUTPUTS: tl.constexpr) -> tuple:
    """For each (1, c, 1, v): the filter, its tap, and whether there is such a one."""
    c, v = tl.arange(0, OUTPUTS // 2)[None, :, None, None], tl.arange(0, CHUNK // 2)[None, None, None, :]
    if MERGES:
        index, tap = v % 2, TAPS - 2 - v // 2 * 2 + c
    else:
        index, tap = c % 2, v - c // 2 * 2
    return index, tap, (tap >= 0) & (tap < TAPS)


@triton.jit
def _add_products(total: tl.tensor, a: tl.tensor, b: tl.tensor, wanted: tl.tensor, ITSELF: tl.constexpr) -> tl.tensor:
    """Along the last axis, with one multiply-add for each. `tl.sum` would add in pairs, which takes more.

    Older versions of Triton cannot hash a function that calls itself by name.
    """
    if a.shape[3] == 1:
        wanted = tl.reshape(wanted, (1, total.shape[1], 1))
        total = tl.where(wanted, total + tl.reshape(a * b, total.shape), total)
    else:
        a_even, a_odd = _even_and_odd(a)
        b_even, b_odd = _even_and_odd(b)
        wanted_even, wanted_odd = _even_and_odd(wanted)
        total = ITSELF(ITSELF(total, a_even, b_even, wanted_even, ITSELF), a_odd, b_odd, wanted_odd, ITSELF)
    return total
