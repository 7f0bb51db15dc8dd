"""From pixels to a file: the checks, and the choice between a lossy and an exact coding."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from qdwt.codec.container import (
    MAX_METADATA,
    MAX_RECORDS,
    MAX_SIDE,
    NO_BANK,
    Bytes,
    Contents,
    Header,
    is_record_name,
    pack,
    pack_records,
)
from qdwt.codec.exact import may_fit, pack_exactly
from qdwt.codec.lossy import LossyEncoder
from qdwt.codec.tunes import TUNES

DEFAULT_QUALITY = 75


def encode(
    pixels: np.ndarray,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    lossless: bool = False,
    tune: str = "psnr",
    icc_profile: Bytes | None = None,
    exif: Bytes | None = None,
    metadata: Mapping[str, Bytes] | None = None,
) -> bytes:
    """Compress an image to the bytes of a .qdw file.

    `pixels` is uint8 or uint16, (H, W) or (H, W, C): grey, grey and alpha, RGB or RGBA. Alpha, `icc_profile`,
    `exif` and `metadata` are kept exactly. `metadata` maps names to bytes, such as `{"xmp": packet}`; a file that has
    any needs qdwt 0.3 or later. Give at most one target:

    - `quality`, from 0 to 100 (default 75), sets the quantisation step. For 16-bit data the step follows the range
      that the samples use. This target is the fastest, and 100 is not lossless.
    - `bpp` limits the size of the whole file, in bits per pixel. If no file is that small, a ValueError says so.
    - `psnr` is the minimum PSNR of the decoded colour channels in dB, with the dtype's largest value as the peak.
    - `lossless=True` keeps every sample. So does any other target for which that is smaller, as it often is for text.

    `tune="psnr"` minimises the squared error. `tune="perceptual"` optimises for visual quality, and drops the
    colour of fully transparent pixels, which `psnr` then leaves out.

    >>> from skimage import data
    >>> pixels = data.camera()[100:164, 200:296]
    >>> file = encode(pixels, bpp=0.5, tune="perceptual")
    >>> file[:4], 8 * len(file) / pixels.size <= 0.5
    (b'\\x89QDW', True)
    """
    _check_options(lossless, tune)
    _check_targets(quality=quality, bpp=bpp, psnr=psnr, lossless=1 if lossless else None)
    pixels = _checked_pixels(pixels)
    header = Header(
        shape=pixels.shape,
        bit_depth=8 * pixels.itemsize,
        icc_profile=_checked_metadata("icc_profile", icc_profile),
        exif=_checked_metadata("exif", exif),
        metadata=_checked_records(metadata),
    )
    pixels, visible = np.atleast_3d(pixels), None
    if lossless:
        return _exact_file(pixels, header)
    if not TUNES[tune].codes_hidden_colour and header.channels in (2, 4) and not pixels[..., -1].all():
        visible = pixels[..., -1] > 0
        pixels = pixels * visible[..., None]
        if not visible.any():
            visible = None
    if bpp is not None:
        return _at_bpp(pixels, header, tune, visible, float(bpp))
    encoder = LossyEncoder(pixels, header, TUNES[tune], visible)
    if psnr is not None:
        lossy = encoder.at_psnr(float(psnr))
    else:
        lossy = encoder.at_quality(DEFAULT_QUALITY if quality is None else float(quality))
    del encoder
    if lossy is None:
        return _exact_file(pixels, header)
    return min(_exact_file(pixels, header), lossy, key=len) if may_fit(pixels, len(lossy)) else lossy


def _at_bpp(pixels: np.ndarray, header: Header, tune: str, visible: np.ndarray | None, bpp: float) -> bytes:
    area = header.height * header.width
    target, files = min(bpp * area / 8, float(1 << 62)), []
    if may_fit(pixels, target):
        files.append(_exact_file(pixels, header))
    if not files or len(files[0]) > target:
        files.append(LossyEncoder(pixels, header, TUNES[tune], visible).at_size(target))
    if len(smallest := min(files, key=len)) > target:
        raise ValueError(
            f"bpp={bpp:g} cannot be met: the smallest file of this image, with its header, alpha and metadata, "
            f"has {len(smallest)} bytes; use bpp={math.ceil(8e6 * len(smallest) / area) / 1e6} or more"
        )
    return smallest


def _exact_file(pixels: np.ndarray, header: Header) -> bytes:
    coding, stream = pack_exactly(pixels)
    return pack(Contents(replace(header, bank=NO_BANK, model=coding), stream))


def _check_options(lossless: bool, tune: str) -> None:
    if not isinstance(lossless, bool | np.bool_):
        raise TypeError(f"lossless must be True or False, got {lossless!r}")
    if not isinstance(tune, str) or tune not in TUNES:
        raise ValueError(f"tune must be {' or '.join(map(repr, TUNES))}, got {tune!r}")


def _check_targets(**targets: float | None) -> None:
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) > 1:
        raise ValueError(f"give only one of quality, bpp, psnr and lossless; got {' and '.join(given)}")
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a number, got {value!r}")
        if name == "quality" and not 0 <= value <= 100:
            raise ValueError(f"quality must be from 0 to 100, got {value}")
        if name != "quality" and not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}")


def _checked_pixels(pixels: np.ndarray) -> np.ndarray:
    if not isinstance(pixels, np.ndarray):
        raise TypeError(f"pixels must be a NumPy array, got {type(pixels).__name__}; try np.asarray(pixels)")
    if pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise TypeError(f"pixels must be uint8 or uint16, got {pixels.dtype}; scale and round them first")
    if pixels.ndim not in (2, 3) or (pixels.ndim == 3 and not 1 <= pixels.shape[2] <= 4):
        raise ValueError(f"pixels must be (H, W) or (H, W, C) with 1 to 4 channels last, got shape {pixels.shape}")
    if not all(0 < side <= MAX_SIDE for side in pixels.shape[:2]):
        raise ValueError(f"height and width must be from 1 to {MAX_SIDE}, got shape {pixels.shape}")
    return np.asarray(pixels, pixels.dtype.newbyteorder("="))


def _checked_metadata(name: str, data: Bytes | None) -> bytes | None:
    if data is None:
        return None
    if not isinstance(data, Bytes):
        raise TypeError(f"{name} must be bytes or None, got {type(data).__name__}")
    if len(data := bytes(data)) > MAX_METADATA:
        raise ValueError(f"{name} has {len(data)} bytes; a .qdw file holds at most {MAX_METADATA}")
    return data


def _checked_records(metadata: Mapping[str, Bytes] | None) -> dict[str, bytes] | None:
    if metadata is None:
        return None
    if not isinstance(metadata, Mapping):
        raise TypeError(f"metadata must be a dict of names and bytes, or None; got {type(metadata).__name__}")
    for name, value in metadata.items():
        if not (isinstance(name, str) and is_record_name(name)):
            raise ValueError(f"a name in metadata must be 1 to 255 printable ASCII characters, got {name!r}")
        if not isinstance(value, Bytes):
            raise TypeError(f"metadata[{name!r}] must be bytes, got {type(value).__name__}; encode text first")
    if len(metadata) > MAX_RECORDS:
        raise ValueError(f"metadata has {len(metadata)} names; a .qdw file holds at most {MAX_RECORDS}")
    records = {name: bytes(value) for name, value in metadata.items()}
    return records if _checked_metadata("metadata", pack_records(records)) else None
