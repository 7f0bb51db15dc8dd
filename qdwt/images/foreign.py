"""The formats that are known and not read, and what to do about each."""

import re
from typing import NamedTuple


class Foreign(NamedTuple):
    """A format. `signature` is a regular expression for the start of a file."""

    name: str
    signature: bytes | None
    suffixes: tuple[str, ...]
    remedy: str


def _load_with(library: str) -> str:
    return f"load it with {library} and call qdwt.denoise, or save the array as .npy or TIFF"


_BIO_FORMATS = "convert it to OME-TIFF with Bio-Formats' bfconvert"
_TO_PNG = "convert it to PNG or TIFF"
_RAW = rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0"
_FOREIGN = (
    Foreign(
        "DICOM", rb".{128}DICM", (".dcm", ".dicom"), f"convert it to NIfTI with dcm2niix, or {_load_with('pydicom')}"
    ),
    Foreign("MATLAB", rb"MATLAB \d", (".mat",), _load_with("scipy.io or h5py")),
    Foreign("HDF5", rb"\x89HDF\r\n", (".h5", ".hdf5", ".ims", ".nxs"), _load_with("h5py")),
    Foreign("NetCDF", rb"CDF[\x01\x02\x05]", (".nc",), _load_with("xarray")),
    Foreign("NRRD", rb"NRRD000", (".nrrd", ".nhdr"), _load_with("pynrrd")),
    Foreign("Analyze or two-file NIfTI", rb"\x5c\x01\0\0|\0\0\x01\x5c", (), "save it as one .nii with nibabel"),
    Foreign("Zeiss CZI", rb"ZISRAWFILE", (".czi",), _BIO_FORMATS),
    Foreign("Nikon ND2", rb"\xda\xce\xbe\x0a", (".nd2",), _BIO_FORMATS),
    Foreign("Leica LIF", None, (".lif",), _BIO_FORMATS),
    Foreign("Gatan DigitalMicrograph", None, (".dm3", ".dm4"), _BIO_FORMATS),
    Foreign("XISF", rb"XISF0100", (".xisf",), "save it as FITS"),
    Foreign("OpenEXR", rb"v/1\x01", (".exr",), "convert it to a TIFF of floats"),
    Foreign("JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", (".jp2", ".j2k"), _TO_PNG),
    Foreign("JPEG XL", rb"\0\0\0\x0cJXL |\xff\x0a", (".jxl",), _TO_PNG),
    Foreign("Photoshop", rb"8BPS", (), _TO_PNG),
    Foreign("Netpbm", rb"P[1-7fF]\s", (".pgm", ".ppm", ".pfm"), _TO_PNG),
    Foreign("PDF", rb"%PDF-", (), "extract its images with pdfimages"),
    Foreign("ZIP or .npz", rb"PK\x03\x04", (), "unpack it first"),
    Foreign("qdwt", rb"\x89QDW", (), "turn it into an image with qdwt decompress"),
    Foreign("camera raw", _RAW, (), "export a TIFF from a raw converter, developed or as the bare mosaic"),
    Foreign("video", rb"....ftyp|RIFF....AVI |\x1a\x45\xdf\xa3", (), "extract its frames with ffmpeg"),
)


def by_content(start: bytes) -> Foreign | None:
    """The format of a file that starts so.

    >>> by_content(b"%PDF-1.7").name
    'PDF'
    """
    return next((kind for kind in _FOREIGN if kind.signature and re.match(kind.signature, start, re.DOTALL)), None)


def by_suffix(suffix: str) -> Foreign | None:
    """Only suffixes of images count. Documents, videos and raw files lie among photos as a matter of course."""
    return next((kind for kind in _FOREIGN if suffix in kind.suffixes), None)
