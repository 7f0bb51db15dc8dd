"""Running an engine on tensors as they come, outside autograd."""

from collections.abc import Callable, Iterator, Sequence

from torch import Tensor

from qdwt._torch.private import is_lazy_zero
from qdwt.transform.engines import ENGINES, are_ordinary, cpu

#: The pixels that an engine made of torch's operators takes at once on the CPU. Larger temporaries would leave the
#: cache, and be fresh pages from the system each time.
CHUNKS = {"portable": 1 << 20, "undecimated": 1 << 17}


def analyse(engine: str, x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool]) -> list[Tensor]:
    """`Engine.analyse`."""
    size = _chunk_size(engine, [x], x.shape[1] * x.shape[2])
    return _in_chunks(lambda images: ENGINES[engine].analyse(images[0], filters, paired), [x], size)


def synthesise(engine: str, parts: Sequence[Tensor], filters: Sequence[Tensor], shape: Sequence[int]) -> Tensor:
    """`Engine.synthesise`, for images of this shape."""
    size = _chunk_size(engine, parts, shape[0] * shape[1])
    return _in_chunks(lambda pieces: [ENGINES[engine].synthesise(pieces, filters)], parts, size)[0]


def split(engine: str, tensors: Sequence[Tensor], pixels: int) -> Iterator[tuple[Tensor, ...]]:
    """The batch in the pieces that `engine` likes best, for images of so many pixels."""
    size = _chunk_size(engine, tensors, pixels)
    return zip(*(tensor.split(size) for tensor in tensors), strict=True)


def _chunk_size(engine: str, tensors: Sequence[Tensor], pixels: int) -> int:
    return max(1, CHUNKS[engine] // pixels) if engine in CHUNKS and are_ordinary(tensors) else tensors[0].shape[0]


def _in_chunks(run: Callable[[Sequence[Tensor]], list[Tensor]], inputs: Sequence[Tensor], size: int) -> list[Tensor]:
    batch = inputs[0].shape[0]
    if batch <= size:
        return run([_plain(x) for x in inputs])
    outputs: list[Tensor] = []
    for start in range(0, batch, size):
        pieces = run([_plain(x[start : start + size]) for x in inputs])
        outputs = outputs or [cpu.empty((batch, *piece.shape[1:]), piece.dtype) for piece in pieces]
        for output, piece in zip(outputs, pieces, strict=True):
            output[start : start + size] = piece
    return outputs


def _plain(x: Tensor) -> Tensor:
    """`x` with memory that holds its values in order, as a kernel expects."""
    return (x.clone() if is_lazy_zero(x) else x).resolve_conj().resolve_neg().contiguous()
