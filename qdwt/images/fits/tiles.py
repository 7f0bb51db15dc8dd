"""Tile-compressed images, as fpack writes them. astropy's native code does the work, on a whole HDU at a time.

It gets a file of that HDU alone. In the real one it would parse every header before it, each time.
"""

import io
from typing import Any

import numpy as np

from qdwt.images.fits import cards
from qdwt.images.fits.headers import astropy_fits, read_header
from qdwt.images.fits.units import Unit

_EXACT = {"i": ("RICE_1", "GZIP_1", "GZIP_2"), "f": ("GZIP_1", "GZIP_2")}  # the methods that keep any sample
_GENERAL = "GZIP_2"
_SCALING_KEYWORDS = "BSCALE", "BZERO", "BLANK"
_UNSIGNED = 2**15  # the BZERO of unsigned 16 bits


def decompress(hdu: bytes, unit: Unit) -> np.ndarray:
    """The stored samples, as (planes, H, W)."""
    # PLIO holds no negative numbers, so fpack gives it unsigned samples as they are, and still writes their BZERO.
    lacks_offset = (unit.tiling, unit.scaling.dtype, unit.scaling.zero) == ("PLIO_1", ">i2", _UNSIGNED)
    with _alone(hdu, unit, hidden=(b"BZERO ",) * lacks_offset) as hdus:
        try:
            samples = hdus[1].data.reshape(unit.planes, *unit.size)
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot decompress HDU {unit.index}: {error}") from error
    return (samples ^ np.int16(-_UNSIGNED) if lacks_offset else samples).astype(unit.scaling.dtype)


def compress(hdu: bytes, unit: Unit, stored: np.ndarray) -> tuple[bytes, bytes]:
    """The header, without checksums, and the data of `hdu` with these samples, which are not quantised again."""
    fits = astropy_fits()
    with _alone(hdu, unit) as hdus:
        header, shape, tile_shape = hdus[1].header.copy(), hdus[1].shape, hdus[1].tile_shape
    exact = () if unit.scaling.dtype == ">i8" else _EXACT["f" if stored.dtype.kind == "f" else "i"]
    method = unit.tiling if unit.tiling in exact else _GENERAL
    packed = fits.CompImageHDU(
        stored.reshape(shape), header, compression_type=method, tile_shape=tile_shape, quantize_level=0
    )
    for keyword in _SCALING_KEYWORDS:  # astropy takes the samples for physical values, and removes these
        if keyword in header:
            packed.header[keyword] = header[keyword], header.comments[keyword]
    for keyword in ("CHECKSUM", "DATASUM"):  # those of the old samples before compression
        packed.header.remove(keyword, ignore_missing=True)
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(file, output_verify="ignore")
    file.seek(cards.BLOCK)
    return read_header(file.read(cards.BLOCK), file, unit.index), file.read()


def _alone(hdu: bytes, unit: Unit, hidden: tuple[bytes, ...] = ()) -> Any:
    fits = astropy_fits()
    if not issubclass(fits.CompImageHDU, fits.ImageHDU):  # earlier ones do not give the stored samples
        raise ValueError("tile compression needs astropy 7 or later; run: pip install --upgrade astropy")
    size = unit.data_start - unit.start
    header = cards.joined([card for card in cards.split(hdu[:size]) if not card.startswith(hidden)])
    data = hdu[size:].ljust(unit.end - unit.data_start, b"\0")
    file = io.BytesIO(fits.PrimaryHDU().header.tostring().encode() + header + data)
    return fits.open(file, do_not_scale_image_data=True)
