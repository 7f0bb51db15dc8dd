"""`extend` and its adjoint in Triton. This file is imported by the first launch.

A lane makes one pixel of a few images. `x` has any strides, and `result` is contiguous. An added sample is a weighted
sum of two mirror images: one beyond the far edge and, since the transform is periodic, one before the near edge.
"""

import math

import triton
import triton.language as tl

from qdwt._triton.kernel_parts import along, axes, kernel, mirror_index, mirror_position, place

IMAGE, LANE = axes(2)
PI = tl.constexpr(math.pi)


@kernel()
def extend(
    x: tl.tensor,
    result: tl.tensor,
    batch: tl.tensor,
    image_stride: tl.tensor,
    row_stride: tl.tensor,
    column_stride: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    padded_height: tl.tensor,
    padded_width: tl.tensor,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """From images of `height` × `width` to padded ones."""
    image, row, column = _work(padded_height, padded_width, IMAGES, LANES)
    total = tl.full(image.shape, 0, x.dtype.element_ty)
    for row_period in tl.static_range(2):
        row_position = row - row_period * padded_height
        row_weight, has_row = _weight(row_position, height, padded_height, x.dtype.element_ty)
        line = x + image * image_stride + mirror_index(row_position, height).to(tl.int64) * row_stride
        for column_period in tl.static_range(2):
            column_position = column - column_period * padded_width
            column_weight, has_column = _weight(column_position, width, padded_width, x.dtype.element_ty)
            address = line + mirror_index(column_position, width).to(tl.int64) * column_stride
            total += row_weight * column_weight * tl.load(address, (image < batch) & has_row & has_column, other=0)
    tl.store(result + (image * padded_height + row) * padded_width + column, total, image < batch)


@kernel()
def extend_adjoint(
    x: tl.tensor,
    result: tl.tensor,
    batch: tl.tensor,
    image_stride: tl.tensor,
    row_stride: tl.tensor,
    column_stride: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    padded_height: tl.tensor,
    padded_width: tl.tensor,
    IMAGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """From padded images to ones of `height` × `width`. A pixel collects what each of its mirror images holds."""
    image, row, column = _work(height, width, IMAGES, LANES)
    total = tl.full(image.shape, 0, x.dtype.element_ty)
    row_copies, column_copies = (padded_height - 1) // height, (padded_width - 1) // width  # on each side
    for row_copy in range(-row_copies, row_copies + 1):
        row_position = mirror_position(row, row_copy, height)
        row_weight, has_row = _weight(row_position, height, padded_height, x.dtype.element_ty)
        line = x + image * image_stride + _stored_at(row_position, padded_height) * row_stride
        for column_copy in range(-column_copies, column_copies + 1):
            column_position = mirror_position(column, column_copy, width)
            column_weight, has_column = _weight(column_position, width, padded_width, x.dtype.element_ty)
            address = line + _stored_at(column_position, padded_width) * column_stride
            total += row_weight * column_weight * tl.load(address, (image < batch) & has_row & has_column, other=0)
    tl.store(result + (image * height + row) * width + column, total, image < batch)


@triton.jit
def _work(rows: tl.tensor, columns: tl.tensor, IMAGES: tl.constexpr, LANES: tl.constexpr) -> tuple:
    """A lane's images, row and column in the result."""
    lane = tl.program_id(0).to(tl.int64) * LANES + along(LANE, LANES, 2)
    return place(lane, along(IMAGE, IMAGES, 2), rows, columns, 1, IMAGES)


@triton.jit
def _weight(position: tl.tensor, length: tl.tensor, padded: tl.tensor, DTYPE: tl.constexpr) -> tuple:
    """The weight of the symmetric extension at a position, and whether it has any. It fades over the added samples."""
    beyond, added = tl.maximum(position - length, -1 - position), padded - length  # negative inside the image
    cos = tl.cos(tl.full([], PI / 4, DTYPE) * (2 * beyond + 1).to(DTYPE) / tl.maximum(added, 1).to(DTYPE))
    return tl.where(beyond < 0, 1, cos * cos), beyond < added


@triton.jit
def _stored_at(position: tl.tensor, padded: tl.tensor) -> tl.tensor:
    """What lies before the first sample is stored after the last."""
    return tl.where(position < 0, position + padded, position).to(tl.int64)
