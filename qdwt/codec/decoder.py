"""From a file to pixels."""

import numpy as np

from qdwt.codec.alpha import unpack_alpha
from qdwt.codec.cleanup import corrected, estimate_error
from qdwt.codec.container import Bytes, DecodeError, unpack
from qdwt.codec.entropy import read_pyramid
from qdwt.codec.pyramid import Pyramid, synthesise, zeros
from qdwt.codec.quantiser import step_size
from qdwt.images import MAX_PIXELS


def decode(data: Bytes, *, reduce: int = 0, max_pixels: int | None = MAX_PIXELS) -> np.ndarray:
    """Decode a .qdw file to an array of the shape and dtype that was encoded.

    `reduce=k` gives a preview of ceil(H / 2^k) × ceil(W / 2^k) pixels, and skips the k finest levels. A file of more
    than `max_pixels` (at full size; None for no limit) is refused before anything is allocated for it. The EXIF
    orientation is not applied: `read_header` has it. Every fault of the file raises `DecodeError`.

    >>> import numpy as np, qdwt.codec
    >>> data = qdwt.codec.encode(np.full((40, 50, 3), 200, np.uint8))
    >>> decode(data).shape, decode(data, reduce=2).shape
    ((40, 50, 3), (10, 13, 3))
    """
    if isinstance(reduce, bool) or not isinstance(reduce, int | np.integer):
        raise TypeError(f"reduce must be an integer, the number of halvings; got {reduce!r}")
    if reduce < 0:
        raise ValueError(f"reduce must be 0 or more, got {reduce}")
    if max_pixels is not None and not max_pixels > 0:
        raise ValueError(f"max_pixels must be positive, or None for no limit; got {max_pixels!r}")
    reduce = min(int(reduce), 20)  # any picture is one pixel by then
    contents = unpack(data)
    header = contents.header
    size = header.height, header.width
    if max_pixels is not None and header.height * header.width > max_pixels:
        raise DecodeError(
            f"the header claims {header.width}×{header.height} pixels, more than max_pixels={max_pixels}; "
            "raise the limit if you trust the file"
        )

    shapes = zeros(1 if header.channels < 3 else 3, size)
    skip = min(reduce, len(shapes.bands))
    symbols = read_pyramid(contents.stream, shapes, size, skip=skip)
    colours = reconstruct(symbols, (-(-size[0] >> skip), -(-size[1] >> skip)))
    del symbols
    if reduce:
        colours = _block_means(colours / 2**skip, reduce - skip)
    elif contents.strength:
        colours = corrected(colours, estimate_error(colours), contents.strength)
    colours *= step_size(contents.step)
    pixels = contents.space.to_pixels(colours, np.dtype(f"uint{header.bit_depth}"))
    if contents.alpha:
        alpha = unpack_alpha(contents.alpha, header)
        pixels = np.dstack([pixels, np.rint(_block_means(alpha, reduce)).astype(alpha.dtype) if reduce else alpha])
    return pixels if len(header.shape) == 3 else pixels[..., 0]


def reconstruct(symbols: Pyramid, size: tuple[int, int]) -> np.ndarray:
    """The colours, in steps, before the clean-up."""
    return synthesise(symbols.map(lambda values: values.astype(np.float32)))[:, : size[0], : size[1]]


def _block_means(planes: np.ndarray, halvings: int) -> np.ndarray:
    for axis in (-2, -1):
        planes = planes.swapaxes(axis, -1)
        starts = np.arange(0, planes.shape[-1], 1 << halvings)
        planes = np.add.reduceat(planes, starts, -1, np.float64) / np.diff(starts, append=planes.shape[-1])
        planes = planes.swapaxes(axis, -1)
    return planes
