"""From a file to pixels."""

import numpy as np

from qdwt.codec import native
from qdwt.codec.areas import unpack_areas
from qdwt.codec.cleanup import corrected, estimate_error
from qdwt.codec.container import MAX_SIDE, Bytes, Contents, DecodeError, Rendering, unpack
from qdwt.codec.deflated import unpack_rows
from qdwt.codec.edges import add_edges
from qdwt.codec.entropy import read_pyramid
from qdwt.codec.exact import unpack_exactly
from qdwt.codec.pyramid import Pyramid, synthesise, zeros
from qdwt.codec.quantiser import Steps
from qdwt.images import MAX_PIXELS


def decode(data: Bytes, *, reduce: int = 0, max_pixels: int | None = MAX_PIXELS) -> np.ndarray:
    """Decode a .qdw file to an array of the shape and dtype that was encoded.

    `reduce=k` gives a preview of ceil(H / 2^k) × ceil(W / 2^k) pixels. For a lossy file that is faster, since the k
    finest levels are skipped. An image of more than `max_pixels` (at full size; None for no limit) is refused before
    any memory is allocated. The EXIF orientation is not applied; `read_header` returns the EXIF data. A damaged or
    unsupported file raises `DecodeError`.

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
    reduce = min(int(reduce), MAX_SIDE.bit_length())  # any picture is one pixel by then
    contents = unpack(data)
    header = contents.header
    size, dtype = (header.height, header.width), np.dtype(f"uint{header.bit_depth}")
    if max_pixels is not None and header.height * header.width > max_pixels:
        raise DecodeError(
            f"the header claims {header.width}×{header.height} pixels, more than max_pixels={max_pixels}; "
            "raise the limit if you trust the file"
        )

    if contents.rendering is None:
        pixels = _shrunk(unpack_exactly(header.model, contents.stream, (*size, header.channels), dtype), reduce)
    elif reduce:
        pixels = _preview(contents, contents.rendering, dtype, reduce)
    else:
        pixels = _picture(contents, contents.rendering, dtype)
    if contents.alpha:
        pixels = np.dstack([pixels, _shrunk(unpack_rows(contents.alpha, size, dtype, "alpha channel"), reduce)])
    return pixels if len(header.shape) == 3 else pixels[..., 0]


def reconstruct(symbols: Pyramid, steps: Steps, size: tuple[int, int], *, finest: int = 0) -> np.ndarray:
    """The colours, in steps, before the clean-up. `finest` is the number of the first level that `symbols` has."""
    levels, colours = range(finest, finest + len(symbols.bands) + 1), range(len(symbols.low))
    factors = np.array([[steps.factor(level, colour) for colour in colours] for level in levels], np.float32)
    return synthesise(symbols, factors)[:, : size[0], : size[1]]


def render(colours: np.ndarray, rendering: Rendering, dtype: np.dtype, areas: bytes = b"") -> np.ndarray:
    """Finished colours, in steps -> pixels (H, W, 1 or 3)."""
    pixels = native.to_pixels(rendering.space, colours, rendering.steps.size, dtype, rendering.limits)
    if areas:
        unpack_areas(areas, pixels.shape, dtype).paint(pixels)
    return pixels


def _picture(contents: Contents, rendering: Rendering, dtype: np.dtype) -> np.ndarray:
    size = contents.header.height, contents.header.width
    colours = reconstruct(read_pyramid(contents.stream, _zeros(contents), size), rendering.steps, size)
    if any(rendering.strengths):
        colours = corrected(colours, estimate_error(colours), rendering.strengths)
    if contents.edges:
        add_edges(colours, contents.edges)
    return render(colours, rendering, dtype, contents.areas)


def _preview(contents: Contents, rendering: Rendering, dtype: np.dtype, reduce: int) -> np.ndarray:
    height, width, shapes = contents.header.height, contents.header.width, _zeros(contents)
    skip = min(reduce, len(shapes.bands))
    symbols = read_pyramid(contents.stream, shapes, (height, width), skip=skip)
    colours = reconstruct(symbols, rendering.steps, (-(-height >> skip), -(-width >> skip)), finest=skip)
    return render(_block_means(colours / 2**skip, reduce - skip, axes=(1, 2)), rendering, dtype)


def _zeros(contents: Contents) -> Pyramid:
    header = contents.header
    return zeros(1 if header.channels < 3 else 3, (header.height, header.width))


def _shrunk(samples: np.ndarray, halvings: int) -> np.ndarray:
    return np.rint(_block_means(samples, halvings, axes=(0, 1))).astype(samples.dtype) if halvings else samples


def _block_means(array: np.ndarray, halvings: int, axes: tuple[int, int]) -> np.ndarray:
    for axis in axes:
        array = array.swapaxes(axis, -1)
        starts = np.arange(0, array.shape[-1], 1 << halvings)
        array = np.add.reduceat(array, starts, -1, np.float64) / np.diff(starts, append=array.shape[-1])
        array = array.swapaxes(axis, -1)
    return array
