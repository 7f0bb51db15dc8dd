"""NIfTI-1 and NIfTI-2 in one file, through nibabel. A plane is a slice of constant z, with x along its rows."""

import re
from io import BufferedIOBase
from typing import Any, BinaryIO

import numpy as np

from qdwt.images.arrays.layout import Adapter, Layout
from qdwt.images.optional import needed
from qdwt.images.picture import Picture
from qdwt.images.scaling import Scaling

_SECOND_VERSION = rb".{4}n\+2\0"
SIGNATURE = rb".{344}n\+1\0|" + _SECOND_VERSION
_LONGEST_HEADER = 540
_AXIS_LETTERS = "XYZTCCC"  # the last three hold the components of a voxel
_LABELS, _CIFTI = 1002, range(3000, 3100)  # codes of intent


def write(picture: Picture, file: BinaryIO) -> None:
    """Write a new file, with voxels of size 1. Colour becomes three slices."""
    planes = picture.planes(at_least=np.float32)
    file.write(_nibabel().Nifti1Image(planes.T, np.eye(4), dtype=planes.dtype).to_bytes())


def _layout(file: BufferedIOBase) -> Layout:
    start = file.read(_LONGEST_HEADER)
    kind = _nibabel().Nifti2Header if re.match(_SECOND_VERSION, start, re.DOTALL) else _nibabel().Nifti1Header
    header = kind(start[: kind.sizeof_hdr], check=False)
    if (intent := int(header["intent_code"])) == _LABELS or intent in _CIFTI:
        raise ValueError(f"it holds {'labels' if intent == _LABELS else 'CIFTI data'}, and no image of intensities")
    slope, intercept = header.get_slope_inter()
    scaling = Scaling(header.get_data_dtype(), slope or 1, intercept or 0, None)
    axes = list(zip(_AXIS_LETTERS, map(int, header.get_data_shape()), strict=False))[::-1]
    return Layout.of_planes(max(header.get_data_offset(), kind.single_vox_offset), axes, scaling)


def _nibabel() -> Any:
    return needed("nibabel", 'NIfTI (the extra "nifti")')


ADAPTER = Adapter("NIfTI", _layout)
