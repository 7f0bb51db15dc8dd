"""Running torch's FFTs on a batch as it comes: padded, and on the CPU in pieces.

Temporaries for a whole batch would leave the cache, and be fresh pages from the system each time.
"""

import math
from collections.abc import Callable, Iterator, Sequence

from torch import Tensor

from qdwt._torch.private import materialised
from qdwt._torch.tracing import is_recording, needs_autograd
from qdwt.transform.call import are_ordinary
from qdwt.transform.fourier.cpu import empty
from qdwt.transform.fourier.geometry import Padding


def in_pieces(
    run: Callable[[Sequence[Tensor]], list[Tensor]],
    inputs: Sequence[Tensor],
    filters: Sequence[Tensor],
    padding: Padding,
    pixels: int,
) -> list[Tensor]:
    """`run(inputs)`, for about so many pixels at a time. It is given one leading dimension, whatever they have."""
    if is_recording():
        return run(inputs)
    leading = inputs[-1].shape[:-2]
    if len(leading) != 1:
        flat = [x.reshape(math.prod(leading), *x.shape[len(leading) :]) for x in inputs]
        return [y.reshape(*leading, *y.shape[1:]) for y in in_pieces(run, flat, filters, padding, pixels)]
    size = leading[0] if needs_autograd([*inputs, *filters]) else _size(inputs, padding, pixels)
    if leading[0] <= size:
        return [y.contiguous() for y in run([materialised(x).contiguous() for x in inputs])]
    outputs: list[Tensor] = []
    for start in range(0, leading[0], size):
        pieces = run([materialised(x[start : start + size]).contiguous() for x in inputs])
        outputs = outputs or [empty((*leading, *piece.shape[1:]), piece.dtype) for piece in pieces]
        for output, piece in zip(outputs, pieces, strict=True):
            output[start : start + size] = piece
    return outputs


def split(tensors: Sequence[Tensor], padding: Padding, pixels: int) -> Iterator[tuple[Tensor, ...]]:
    """The pieces of a batch."""
    size = _size(tensors, padding, pixels)
    return zip(*(tensor.split(size) for tensor in tensors), strict=True)


def _size(tensors: Sequence[Tensor], padding: Padding, pixels: int) -> int:
    return max(1, pixels // math.prod(padding.padded)) if are_ordinary(tensors) else tensors[0].shape[0]
