"""A page's segments, its strips or tiles: finding them, decoding them, and making new ones.

The decoders get a bare file of one page and no metadata. So they never follow a chain, nor parse a vendor's tag.
"""

import io
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import tifffile

from qdwt.images import pillow
from qdwt.images.directories import Directory, DirectoryReader, DirectoryWriter, Encoding, Kind, entry
from qdwt.images.limits import check_size
from qdwt.images.optional import find_imagecodecs, lacking
from qdwt.images.samples import pack_bits
from qdwt.images.tiff import tags
from qdwt.images.tiff.tags import Compression, Photometric, Tag

_STRIP_BYTES = 1 << 18
_TILE_MULTIPLE, _LONGEST_TILE = 16, 4096
_MAX_EXPANSION = 4  # no compression makes samples take this many times their bytes
_NATIVE_COMPRESSIONS = {Compression.NONE, Compression.DEFLATE, 32946, 32773}  # the last two: deflate and PackBits
# (dtype, samples per pixel) that Pillow decodes in full, and the interpretation under which it changes no value
_PILLOW_HOLDS = {
    **{(dtype, 1): Photometric.BLACK_IS_ZERO for dtype in ("bool", "uint8", "uint16", "int16", "int32", "float32")},
    ("uint8", 3): Photometric.RGB,
    ("uint8", 4): Photometric.CMYK,
}


def shape(page: Directory) -> tuple[int, int, int]:
    """Height, width and samples per pixel."""
    return page.number(Tag.ImageLength), page.number(Tag.ImageWidth), page.number(Tag.SamplesPerPixel, 1)


def plane_bytes(page: Directory) -> int:
    """The size of the samples without compression."""
    height, width, samples = shape(page)
    planes, interleaved = (samples, 1) if is_planar(page) else (1, samples)
    return planes * height * -(-width * interleaved * page.number(Tag.BitsPerSample, 1) // 8)


def missing_value(page: Directory) -> float | None:
    """GDAL's mark for a sample that was not measured."""
    with suppress(ValueError):
        return float(page.data(tags.GDAL_NODATA).rstrip(b"\0").replace(b",", b"."))
    return None


def is_planar(page: Directory) -> bool:
    return page.number(Tag.PlanarConfiguration) == tags.SEPARATE_PLANES


def is_raw(page: Directory) -> bool:
    """Whether the strips hold the samples as they are."""
    plain = page.number(Tag.Compression, Compression.NONE) == Compression.NONE and not page.number(Tag.TileWidth)
    return plain and page.number(Tag.PhotometricInterpretation) != Photometric.YCBCR


def read_segments(reader: DirectoryReader, page: Directory, shift: int = 0) -> Iterator[bytes]:
    """The stored bytes of a page, or of the plane that lies `shift` bytes after it. A sparse file has empty ones."""
    offsets = page.numbers(Tag.TileOffsets) or page.numbers(Tag.StripOffsets)
    sizes = page.numbers(Tag.TileByteCounts) or page.numbers(Tag.StripByteCounts)
    if len(offsets) == 1 and offsets[0] and is_raw(page):  # old writers leave the size out, or get it wrong
        sizes = [plane_bytes(page)]
    if not 0 < _segment_count(page) <= len(offsets) == len(sizes):
        raise ValueError("it does not say where all its pixels lie")
    if sum(sizes) > reader.size + _MAX_EXPANSION * plane_bytes(page):
        raise ValueError("it is truncated")
    for offset, size in zip(offsets, sizes, strict=True):
        yield reader.read(offset + shift, size) if offset else b""


def _segment_count(page: Directory) -> int:
    height, width, samples = shape(page)
    rows = page.number(Tag.TileLength) or page.number(Tag.RowsPerStrip) or height or 1
    columns = page.number(Tag.TileWidth) or width or 1
    return -(-height // rows) * -(-width // columns) * (samples if is_planar(page) else 1)


def located(page: Directory, offsets: Sequence[int], sizes: Sequence[int]) -> Directory:
    """The page with its segments at these places."""
    tiled = page.number(Tag.TileWidth)
    offsets_tag, sizes_tag = (Tag.TileOffsets, Tag.TileByteCounts) if tiled else (Tag.StripOffsets, Tag.StripByteCounts)
    places = [entry(offsets_tag, Kind.LONG8, offsets), entry(sizes_tag, Kind.LONG8, sizes)]
    return page.without(tags.PLACES).updated(places)


def write_page(writer: DirectoryWriter, page: Directory, segments: Iterable[bytes]) -> None:
    """Append the segments, and then their directory."""
    places = [(writer.append(segment) if segment else 0, len(segment)) for segment in segments]
    writer.add(located(page, *zip(*places, strict=True)))


def decode(reader: DirectoryReader, page: Directory, max_pixels: int, shift: int = 0) -> np.ndarray:
    """The samples (H, W, S) as they are stored, but for YCbCr, which becomes RGB."""
    height, width, samples = shape(page)
    check_size(height, width, max_pixels, channels=samples)
    if tile_width := page.number(Tag.TileWidth):
        check_size(page.number(Tag.TileLength), tile_width, max(max_pixels, _LONGEST_TILE**2), channels=samples)
    if page.number(tags.IMAGE_DEPTH, 1) > 1 or page.number(tags.TILE_DEPTH, 1) > 1:
        raise ValueError("a page holds a whole volume; save it with one page for each plane")
    bare, segments = page.only(tags.STORAGE), read_segments(reader, page, shift)
    if is_plain_ycbcr(page):
        return _decode_ycbcr(bare, segments, reader.encoding)

    # Closing the buffer frees it at once. tifffile's objects form cycles, which would hold it for many planes.
    with _bare_file(bare, segments, reader.encoding) as buffer, tifffile.TiffFile(buffer) as file:
        stored = file.pages[0].aspage()
        if stored.dtype is None or stored.dtype.kind not in "buif" or not isinstance(stored.bitspersample, int):
            raise ValueError(f"its samples are {stored.dtype or 'of an unknown type'}; convert them to real numbers")
        if not _tifffile_decodes(page, stored.dtype):
            return _decode_with_pillow(bare, read_segments(reader, page, shift), reader.encoding, stored.dtype)
        stored.nodata = missing_value(page) or 0  # for the tiles that a sparse file leaves out
        planes = stored.asarray(squeeze=False, maxworkers=1)[:, 0]  # planar samples, H, W, interleaved samples
    decoded = np.moveaxis(planes, 0, -1).reshape(height, width, samples)
    return decoded.astype(np.uint8) if decoded.dtype == bool else decoded


def is_plain_ycbcr(page: Directory) -> bool:
    """Whether the samples are YCbCr that no JPEG decoder turns into RGB."""
    in_jpeg = page.number(Tag.Compression) in (Compression.JPEG, Compression.OLD_JPEG)
    return page.number(Tag.PhotometricInterpretation) == Photometric.YCBCR and not in_jpeg


def _bare_file(page: Directory, segments: Iterable[bytes], encoding: Encoding) -> io.BytesIO:
    file = io.BytesIO()
    write_page(DirectoryWriter(file, encoding), page, segments)
    file.seek(0)
    return file


def _decode_ycbcr(page: Directory, segments: Iterable[bytes], encoding: Encoding) -> np.ndarray:
    """libtiff knows the subsampling, the coefficients and the range. Pillow calls it for compressed files only."""
    if page.number(Tag.BitsPerSample) != 8 or shape(page)[2] != 3:
        raise ValueError("its YCbCr samples are not three of 8 bits; convert them to RGB")
    if page.number(Tag.Compression, Compression.NONE) == Compression.NONE:
        page = page.without({Tag.Predictor}).updated([entry(Tag.Compression, Kind.SHORT, Compression.DEFLATE)])
        segments = (zlib.compress(segment, 0) for segment in segments)
    return pillow.decode(_bare_file(page, segments, Encoding(encoding.order)), "TIFF")


def _tifffile_decodes(page: Directory, dtype: np.dtype) -> bool:
    compression = page.number(Tag.Compression, Compression.NONE)
    if find_imagecodecs():
        return compression in tifffile.TIFF.DECOMPRESSORS
    fills_dtype = page.number(Tag.BitsPerSample, 1) in (1, 8 * dtype.itemsize)
    differenced_floats = dtype.kind == "f" and page.number(Tag.Predictor, 1) > 1
    return compression in _NATIVE_COMPRESSIONS and fills_dtype and not differenced_floats


def _decode_with_pillow(page: Directory, segments: Iterable[bytes], encoding: Encoding, dtype: np.dtype) -> np.ndarray:
    """LZW, JPEG, fax and the like, where imagecodecs is missing or too old."""
    refusal = lacking("imagecodecs", "its compression or depth")
    if find_imagecodecs():
        refusal = ValueError(f"its compression {page.number(Tag.Compression)} is unknown; save it with deflate or LZW")
    photometric = _PILLOW_HOLDS.get((dtype.name, shape(page)[2]))
    swapped = encoding.order == ">" and dtype.name in ("int16", "int32", "float32")  # which Pillow gets wrong
    if photometric is None or swapped or page.number(Tag.BitsPerSample, 1) not in (1, 8 * dtype.itemsize):
        raise refusal
    if page.number(Tag.PhotometricInterpretation) != Photometric.YCBCR:
        page = page.without({Tag.ExtraSamples}).updated([entry(Tag.PhotometricInterpretation, Kind.SHORT, photometric)])
    try:
        decoded = pillow.decode(_bare_file(page, segments, Encoding(encoding.order)), "TIFF")
    except OSError as error:
        raise refusal from error
    return decoded.astype(np.uint8 if dtype.kind == "b" else dtype.name).reshape(shape(page))


def with_segment_size(page: Directory, source: Directory) -> Directory:
    """A page that is cut as `source` was: into tiles of the same size, or else into strips."""
    tile = {tag: source.number(tag) for tag in (Tag.TileWidth, Tag.TileLength)}
    if all(0 < side <= _LONGEST_TILE and side % _TILE_MULTIPLE == 0 for side in tile.values()):
        return page.updated([entry(tag, Kind.LONG, side) for tag, side in tile.items()])
    height = page.number(Tag.ImageLength)
    rows = min(max(_STRIP_BYTES * height // plane_bytes(page), 1), height)
    return page.updated([entry(Tag.RowsPerStrip, Kind.LONG, rows)])


def encode(samples: np.ndarray, page: Directory, order: str) -> Iterator[bytes]:
    """Cut samples (H, W, S) into the segments that `page` announces, without compression."""
    height, width, count = samples.shape
    tiled, bits = page.number(Tag.TileWidth), page.number(Tag.BitsPerSample)
    rows, columns = (page.number(Tag.TileLength), tiled) if tiled else (page.number(Tag.RowsPerStrip), width)
    for plane in np.dsplit(samples, count) if is_planar(page) else [samples]:
        for top in range(0, height, rows):
            for left in range(0, width, columns):
                block = plane[top : top + rows, left : left + columns]
                if tiled:  # tiles are whole, but the last strip may be short
                    block = np.pad(block, [(0, rows - block.shape[0]), (0, columns - block.shape[1]), (0, 0)])
                if bits < 8 * block.itemsize:
                    block = pack_bits(block.reshape(len(block), -1), bits)
                yield block.astype(order + block.dtype.str[1:], copy=False).tobytes()
