"""NIfTI, MRC and .npy, which their own libraries make and check, and the formats that are only named."""

import gzip
import io
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from qdwt.cli import report
from qdwt.images import Picture, planes_of, read_picture, read_planes, write_picture, write_planes


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def nibabel():
    return pytest.importorskip("nibabel")


@pytest.fixture
def mrcfile():
    return pytest.importorskip("mrcfile")


def data(*shape, dtype="i2"):
    return (np.random.default_rng(0).random(shape) * 100).astype(dtype)


def edit(source, target, step=1):
    def brighter(picture):
        others = None if picture.other_channels is None else picture.other_channels + step
        return replace(picture, colour=picture.colour + step, other_channels=others)

    return write_planes(target, replace(read_planes(source), edit=lambda planes: map(brighter, planes)))


@pytest.mark.parametrize(("version", "name", "order"), [(1, "a.nii", "<"), (1, "a.nii.gz", ">"), (2, "a.nii", "<")])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u8", "f4"])
def test_nifti_keeps_its_header_and_its_scaling(nibabel, version, name, order, dtype):
    kind, stored = getattr(nibabel, f"Nifti{version}Image"), data(7, 6, 3, 2, dtype=dtype)
    image = kind(stored, np.diag([2, 3, 4, 1]), kind.header_class(endianness=order), dtype=dtype)
    image.header.set_slope_inter(0.5, -10)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    nibabel.save(image, name)
    before = nibabel.load(name)
    np.testing.assert_array_equal(read_picture(name).colour[..., 0], before.get_fdata()[:, :, 0, 0].T)
    assert read_planes(name).series == [0, 0, 0, 1, 1, 1]
    assert edit(name, "b.nii") == []
    np.testing.assert_allclose(nibabel.load("b.nii").get_fdata(), before.get_fdata() + 1, atol=1e-4)
    with nibabel.openers.Opener(name) as file:
        assert Path("b.nii").read_bytes()[: before.dataobj.offset] == file.read(before.dataobj.offset)


def test_a_nifti_slice_may_lie_in_any_direction(nibabel):
    nibabel.save(nibabel.Nifti1Image(stored := data(7, 1, 5), np.eye(4)), "a.nii")
    np.testing.assert_array_equal(read_picture("a.nii").colour[..., 0], stored[:, 0].T)


@pytest.mark.parametrize(("dtype", "intent", "message"), [("c8", "none", "complex"), ("u1", "label", "labels")])
def test_nifti_without_intensities_is_refused(nibabel, dtype, intent, message):
    image = nibabel.Nifti1Image(data(7, 6, 5, dtype=dtype), np.eye(4))
    image.header.set_intent(intent)
    nibabel.save(image, "a.nii")
    with pytest.raises(ValueError, match=message):
        read_planes("a.nii")


@pytest.mark.parametrize("shape", [(6, 7), (3, 6, 7), (2, 3, 6, 7)])
@pytest.mark.parametrize("dtype", ["i1", "<i2", ">u2", "f2", "f4"])
def test_mrc_keeps_its_header_and_gets_new_statistics(mrcfile, shape, dtype):
    with mrcfile.new("a.mrc", stored := data(*shape).astype(dtype)) as file:
        file.voxel_size, file.header.origin.x, file.header.exttyp = 1.5, 7, b"SERI"
        file.set_extended_header(np.arange(10, dtype="u1"))
    assert edit("a.mrc", "b.map") == []
    with mrcfile.open("a.mrc") as before, mrcfile.open("b.map") as after:
        np.testing.assert_array_equal(after.data, stored + 1)
        assert (after.data.dtype, after.extended_header.tobytes()) == (before.data.dtype, bytes(range(10)))
        differing = {
            name for name in before.header.dtype.names if before.header[name].tobytes() != after.header[name].tobytes()
        }
        assert {"dmin", "dmax", "dmean"} <= differing <= {"dmin", "dmax", "dmean", "rms"}
        values = after.data.astype(float)
        statistics = [after.header[name] for name in ("dmin", "dmax", "dmean", "rms")]
        np.testing.assert_allclose(statistics, [values.min(), values.max(), values.mean(), values.std()], rtol=1e-6)


def test_the_bytes_of_imod_are_unsigned(mrcfile):
    mrcfile.write("a.mrc", (stored := data(6, 7, dtype="u1") + 100).view("i1"))
    whole = Path("a.mrc").read_bytes()
    for flags, expected in [(0, stored), (1, stored.view("i1"))]:
        Path("a.mrc").write_bytes(whole[:152] + np.array([1146047817, flags], "<i4").tobytes() + whole[160:])
        np.testing.assert_array_equal(read_picture("a.mrc").colour[..., 0], expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "first"),
    [
        ((6, 7), lambda x: x[..., None]),
        ((6, 7, 3), lambda x: x),
        ((3, 6, 7), lambda x: np.moveaxis(x, 0, -1)),
        ((2, 6, 7, 4), lambda x: x[0]),
        ((2, 5, 6, 7), lambda x: x[0, 0, ..., None]),
        ((2, 3, 6, 7), lambda x: np.moveaxis(x[0], 0, -1)),
    ],
)
def test_npy_keeps_its_shape_type_and_order(shape, first, order):
    np.save("a.npy", stored := np.asarray(data(*shape, dtype=">u2"), order=order))
    np.testing.assert_array_equal(next(planes_of(read_planes("a.npy"))).bands(), first(stored))
    assert edit("a.npy", "b.npy") == []
    np.testing.assert_array_equal(np.load("b.npy"), stored + 1)
    assert Path("b.npy").read_bytes()[:128] == Path("a.npy").read_bytes()[:128]


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.zeros(9), "two or more"), (np.zeros((0, 9)), "empty"), (np.zeros((5, 9), object), "samples are object")],
)
def test_npy_without_an_image_is_refused(array, message):
    np.save("a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_planes("a.npy")


@pytest.mark.parametrize(("suffix", "library"), [("npy", "numpy"), ("nii", "nibabel"), ("mrc", "mrcfile")])
def test_new_files_and_damaged_ones(suffix, library):
    module, pixels = pytest.importorskip(library), data(20, 30, 1)
    path = Path(f"a.{suffix}")
    assert write_picture(path, Picture(colour=pixels)) == []
    load = {"npy": np.load, "nii": lambda path: module.load(path).get_fdata().T, "mrc": lambda path: module.read(path)}
    np.testing.assert_array_equal(load[suffix](path), pixels[..., 0])
    with pytest.raises(ValueError, match="30x20 pixels is over the limit"):
        read_planes(path, max_pixels=599)
    whole = path.read_bytes()
    for damaged in (whole[:-1], whole[:400], gzip.compress(whole[:-1]), gzip.compress(whole)[:-20]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"truncated|ended before"):
            read_planes(path)


def test_memory_does_not_grow_with_the_planes():
    np.save("a.npy", cube := data(100, 128, 128, dtype="f4"))
    tracemalloc.start()
    edit("a.npy", "b.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes / 4


@pytest.mark.parametrize(("suffix", "library"), [(".nii.gz", "nibabel"), (".mrc", "mrcfile")])
def test_without_its_library_the_remedy_is_named(suffix, library, monkeypatch):
    pytest.importorskip(library)
    write_picture(f"a{suffix}", Picture(colour=data(6, 7, 1)))
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.setattr(report, "READ_SUFFIXES", (".png",))
    with pytest.raises(ValueError, match=f"pip install {library}"):
        read_picture(f"a{suffix}")
    assert f"pip install {library}" in report.describe_passed_over([suffix])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a", b"II*\0T\x18\x08\0".ljust(128, b"\0") + b"DICM", "DICOM.*dcm2niix"),
        ("a.tif", bytes(128) + b"DICM", "DICOM"),
        ("a.dcm", b"\x08\0\x05\0", "DICOM"),
        ("a.tif", b"\x89HDF\r\n\x1a\n", "HDF5.*h5py"),
        ("a.czi", b"ZISRAWFILE", "CZI.*bfconvert"),
        ("a.cr2", b"II*\0\x10\0\0\0CR\x02\0", "camera raw"),
        ("a.mp4", b"\0\0\0\x18ftypisom", "video.*ffmpeg"),
        ("a.nrrd.gz", gzip.compress(b"NRRD0004"), "NRRD"),
    ],
    ids=range(8),
)
def test_a_known_format_is_named_with_the_remedy(name, content, message):
    Path(name).write_bytes(content + bytes(500))
    with pytest.raises(ValueError, match=f"it is in the .*{message}"):
        read_picture(name)


def test_a_tiff_is_read_under_any_name_and_passed_over_images_are_named():
    tifffile.imwrite(file := io.BytesIO(), data(6, 7))
    Path("a.dcm").write_bytes(file.getvalue())
    assert read_picture("a.dcm").area == 42
    assert "(2 .dcm; DICOM is not read: convert" in report.describe_passed_over([".dcm"] * 2)
