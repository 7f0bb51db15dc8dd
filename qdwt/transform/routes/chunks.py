"""Running an engine on tensors as they come, outside autograd."""

import math
from collections.abc import Callable, Iterator, Sequence

from torch import Tensor

from qdwt._torch.private import materialised
from qdwt.transform.engines import ENGINES, are_ordinary
from qdwt.transform.fourier import cpu, gpu
from qdwt.transform.fourier.geometry import Padding, pad, unpad

#: The pixels that an engine made of torch's operators takes at once on the CPU. Larger temporaries would leave the
#: cache, and be fresh pages from the system each time.
CHUNKS = {"portable": 1 << 20, "undecimated": 1 << 17}


def run_analysis(
    engine: str, x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool], padding: Padding
) -> list[Tensor]:
    """`Engine.analyse` of the padded images."""
    if engine == "cpu":  # it pads as it reads
        return cpu.analyse(x, filters, paired, padding)
    if engine == "gpu":
        return gpu.analyse(gpu.pad(_plain(x), padding), filters, paired)
    size = _chunk_size(engine, [x], math.prod(padding.padded))
    return _in_chunks(lambda images: ENGINES[engine].analyse(pad(images[0], padding), filters, paired), [x], size)


def run_synthesis(engine: str, parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    """The adjoint of `run_analysis`."""
    if engine == "cpu":
        return cpu.synthesise(parts, filters, padding)
    if engine == "gpu":
        return gpu.unpad(gpu.synthesise([_plain(part) for part in parts], filters), padding)
    size = _chunk_size(engine, parts, math.prod(padding.padded))
    return _in_chunks(lambda pieces: [unpad(ENGINES[engine].synthesise(pieces, filters), padding)], parts, size)[0]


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
    return materialised(x).contiguous()
