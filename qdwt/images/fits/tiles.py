"""Tile-compressed images, as fpack writes them. astropy's native code does the work, on a whole HDU at a time."""

import io
from pathlib import Path

import numpy as np

from qdwt.images.fits.units import Unit, astropy_fits

_EXACT = {"i": ("RICE_1", "GZIP_1", "GZIP_2"), "f": ("GZIP_1", "GZIP_2")}  # the methods that keep any sample
_GENERAL = "GZIP_2"
_SCALING_KEYWORDS = "BSCALE", "BZERO", "BLANK"


def decompress(path: Path, unit: Unit) -> np.ndarray:
    """The stored samples, as (planes, H, W)."""
    fits = astropy_fits()
    if not issubclass(fits.CompImageHDU, fits.ImageHDU):  # earlier ones do not give the stored samples
        raise ValueError("tile compression needs astropy 7 or later; run: pip install --upgrade astropy")
    with fits.open(path, memmap=False, do_not_scale_image_data=True) as hdus:
        try:
            return hdus[unit.index].data.astype(unit.scaling.dtype).reshape(unit.planes, *unit.size)
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot decompress HDU {unit.index}: {error}") from error


def compress(path: Path, unit: Unit, stored: np.ndarray) -> bytes:
    """An HDU with the header of `unit` and these samples, which are not quantised again."""
    fits = astropy_fits()
    with fits.open(path, memmap=False, do_not_scale_image_data=True) as hdus:
        source = hdus[unit.index]
        header, shape, tile_shape = source.header.copy(), source.shape, source.tile_shape
    exact = () if unit.scaling.dtype == ">i8" else _EXACT["f" if stored.dtype.kind == "f" else "i"]
    method = unit.tiling if unit.tiling in exact else _GENERAL
    hdu = fits.CompImageHDU(
        stored.reshape(shape), header, compression_type=method, tile_shape=tile_shape, quantize_level=0
    )
    for keyword in _SCALING_KEYWORDS:  # astropy takes the samples for physical values, and removes these
        if keyword in header:
            hdu.header[keyword] = header[keyword], header.comments[keyword]
    for keyword in ("CHECKSUM", "DATASUM"):  # those of the old samples before compression
        hdu.header.remove(keyword, ignore_missing=True)
    with fits.open(path, memmap=False, disable_image_compression=True) as hdus:
        has_checksums = not {"CHECKSUM", "DATASUM"}.isdisjoint(hdus[unit.index].header)
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(file, output_verify="ignore", checksum=has_checksums)
    written = file.getvalue()
    return written[written.index(b"XTENSION=") :]
