"""MRC and CCP4 maps, through mrcfile."""

import shutil
import tempfile
from io import BufferedIOBase
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qdwt.images.arrays import layout
from qdwt.images.arrays.layout import Adapter, Layout
from qdwt.images.optional import needed
from qdwt.images.picture import Picture
from qdwt.images.scaling import Scaling
from qdwt.images.stack import Stack

SIGNATURE = rb".{208}MAP[ \0]"
_IMOD_STAMP, _IMOD_SIGNED = 1146047817, 1  # IMOD's bytes are unsigned, unless the flags after its stamp have this bit
_IMOD_FIELDS = 40  # where both lie in the header's `extra2`


def write(picture: Picture, file: BinaryIO) -> list[str]:
    """Write a new file. Colour becomes three sections."""
    planes = picture.planes(at_least=np.float16)
    is_wide = planes.itemsize > 2 and planes.dtype != np.float32
    with tempfile.TemporaryDirectory() as folder:  # mrcfile writes only to a name
        _mrcfile().write(path := Path(folder, "new.mrc"), planes.astype(np.float32) if is_wide else planes)
        with path.open("rb") as written:
            shutil.copyfileobj(written, file)
    return [f"MRC cannot hold: {planes.dtype} (rounded to float32)"] * is_wide


def write_stack(stack: Stack, file: BinaryIO) -> list[str]:
    """The header stays as it is, but for the statistics of the samples, by which viewers set their contrast."""
    sections = []

    def measure(block: np.ndarray) -> None:
        with np.errstate(invalid="ignore"):
            sections.append((block.min(), block.max(), block.mean(dtype=np.float64), block.var(dtype=np.float64)))

    layout.write_stack(stack, file, measure)
    lows, highs, means, variances = np.array(sections, np.float64).T
    file.seek(0)
    header = _header(file)
    if np.isfinite(sections).all():
        header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), means.mean()
        header.rms = np.sqrt(variances.mean() + means.var())
    file.seek(0)
    file.write(header.tobytes())
    return []


def _layout(file: BufferedIOBase) -> Layout:
    header, utils = _header(file), _mrcfile().utils
    dtype = utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, 2, _IMOD_FIELDS)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & _IMOD_SIGNED:
        dtype = np.dtype(np.uint8)
    if header.nsymbt < 0:
        raise ValueError(f"its header is damaged: the extended header has {header.nsymbt} bytes")
    axes = list(zip("XYZT", utils.data_shape_from_header(header)[::-1], strict=False))[::-1]
    return Layout.of_planes(header.nbytes + int(header.nsymbt), axes, Scaling(dtype, 1, 0, None))


def _header(file: BinaryIO | BufferedIOBase) -> Any:
    mrcfile = _mrcfile()
    dtype = mrcfile.dtypes.HEADER_DTYPE
    if len(data := bytearray(file.read(dtype.itemsize))) < dtype.itemsize:
        raise ValueError("it is truncated in its header")
    try:
        order = mrcfile.utils.byte_order_from_machine_stamp(np.frombuffer(data, dtype)["machst"][0])
    except ValueError:  # many programs leave the stamp out
        order = "<"
    return np.frombuffer(data, dtype.newbyteorder(order)).reshape(()).view(np.recarray)


def _mrcfile() -> Any:
    return needed("mrcfile", 'MRC (the extra "mrc")')


ADAPTER = Adapter("MRC", _layout)
