"""Scientific TIFFs. They are made and checked with tifffile, whose structure code the package does not use."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from images.handmade import handmade_tiff
from PIL import Image

from qdwt.images import (
    Feature,
    Picture,
    Stack,
    fit,
    from_values,
    read_picture,
    read_planes,
    restore_tiff_tags,
    stow_tiff_tags,
    to_values,
    write_picture,
    write_planes,
)
from qdwt.images.tiff import writing

GEO = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0, 0, 0, 4e5, 5e6, 0)), (34735, "H", 4, (1, 1, 0, 0))]
GDAL = [(42112, "s", 0, '<GDALMetadata><Item name="SCALE">0.1</Item></GDALMetadata>'), (42113, "s", 0, "-9999")]


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


def data(*shape, dtype=np.uint16):
    return (np.random.default_rng(0).random(shape) * 100).astype(dtype)


def brighter(picture):
    others = picture.other_channels
    return replace(picture, colour=picture.colour + 1, other_channels=None if others is None else others + 1)


def edit(source, suffix="tif"):
    """Add 1 to every sample but alpha, as a stand-in for the denoiser."""
    planes = read_planes(source)
    planes = replace(planes, edit=lambda each: map(brighter, each)) if isinstance(planes, Stack) else brighter(planes)
    target = source.with_name(f"out.{suffix}")
    return target, write_planes(target, planes)


def series(path):
    with tifffile.TiffFile(path) as file:
        return [(one.kind, one.axes, one.shape, one.dtype) for one in file.series]


def tags(path, *codes, page=0):
    with tifffile.TiffFile(path) as file:
        return [file.pages[page].aspage().tags.valueof(code) for code in codes]


def assert_whole(source, *codes):
    target, notes = edit(source)
    assert notes == []
    assert series(target) == series(source)
    for index in range(len(series(source))):
        np.testing.assert_array_equal(tifffile.imread(target, series=index), tifffile.imread(source, series=index) + 1)
    np.testing.assert_equal(tags(target, 270, 282, 283, 296, *codes), tags(source, 270, 282, 283, 296, *codes))
    return target


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u4", "u8"])
@pytest.mark.parametrize("options", [{}, {"byteorder": ">", "compression": "lzw", "tile": (16, 32), "bigtiff": True}])
def test_samples_in_their_own_units_keep_their_type(source, dtype, options):
    tifffile.imwrite(source, data(20, 35, dtype=dtype) - (50 if dtype[0] != "u" else 0), **options)
    assert_whole(source, 322, 323)
    with pytest.raises(ValueError, match=rf"PNG cannot hold {np.dtype(dtype)} samples; keep them in a \.tif"):
        edit(source, "png")


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (data(4, 4, dtype="c8"), {}, "complex64; convert them to real"),
        (data(4, 4, 3, dtype="u1"), {"photometric": "cielab"}, "Lab samples"),
        (data(2, 16, 16), {"volumetric": True}, "one page for each plane"),
    ],
)
def test_other_kinds_are_refused_with_a_remedy(source, array, options, message):
    tifffile.imwrite(source, array, **options)
    with pytest.raises(ValueError, match=message):
        read_picture(source)


@pytest.mark.parametrize(
    ("samples", "missing", "changed", "expected"),
    [
        (np.array([1, 0, 2, 250], "u1"), 0, [-1, 0.5, 0.001, 2], [1, 0, 1, 255]),
        (np.array([250, 255], "u1"), 255, [1, 0], [254, 255]),
        (np.array([-7, -9999, 5], "i2"), -9999, [-9999.2, 3, 4e4], [-9998, -9999, 32767]),
        (np.array([2**63 - 1, 3], "i8"), None, [2.0**63, 4.4], [2**63 - 1, 4]),
        (
            np.array([np.nan, -np.inf, -3.4028235e38, 1], "f4"),
            None,
            [0, 0, 0, -7],
            [np.nan, -np.inf, -3.4028235e38, -7],
        ),
        (np.array([0.1, 5], "f4"), 0.1, [3, 6], [0.1, 6]),
    ],
)
def test_missing_samples_come_back_and_no_other_becomes_one(samples, missing, changed, expected):
    samples, expected = samples.reshape(1, -1, 1), np.array(expected, samples.dtype)
    values = to_values(samples, missing)
    np.testing.assert_array_equal(from_values(values, samples, missing), samples)
    result = from_values(np.array([[changed]], values.dtype), samples, missing)
    np.testing.assert_array_equal(result.ravel(), expected, strict=True)
    np.testing.assert_array_equal(np.isnan(to_values(result, missing)), np.isnan(values))


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"truncate": True}, {"compression": "zlib"}])
@pytest.mark.parametrize(("shape", "axes", "dtype"), [((2, 3, 2, 6, 7), "TZCYX", "f4"), ((4, 6, 7, 3), "ZYXS", "u1")])
def test_imagej_hyperstacks_come_out_whole(source, shape, axes, dtype, options):
    labels = [f"plane {index}" for index in range(12)]
    metadata = {"axes": axes, "spacing": 0.5, "unit": "um", "Labels": labels, "Ranges": (0.0, 9.0), "Info": "a = 1"}
    array = data(*shape, dtype=dtype)
    tifffile.imwrite(source, array, imagej=True, resolution=(1 / 0.325, 1 / 0.65), metadata=metadata, **options)
    target = assert_whole(source, 50839)
    with tifffile.TiffFile(target) as written, tifffile.TiffFile(source) as original:
        assert written.imagej_metadata["Labels"] == labels
        assert len(written.pages) == len(original.pages)
    if "compression" not in options:  # ImageJ then reads on from the first plane, and ignores the other directories
        np.testing.assert_array_equal(tifffile.memmap(target, mode="r"), array + 1)
    assert tags(target, 317) == [None]


def test_ome_files_keep_every_image_and_lose_only_their_pyramid(source):
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.2, "PhysicalSizeXUnit": "µm", "Channel": {"Name": ["DAPI", "GFP"]}}
    first, second = data(3, 2, 32, 32), data(9, 8, 3, dtype="u1")
    with tifffile.TiffWriter(source, ome=True, bigtiff=True) as file:
        file.write(first, metadata=metadata, subifds=1, tile=(16, 16))
        file.write(first[..., ::2, ::2], subfiletype=1, tile=(16, 16))
        file.write(second, photometric="rgb")
    target, notes = edit(source)
    assert notes == ["dropped 6 reduced copies (pyramid levels or thumbnails)"]
    assert (series(target), tags(target, 270, 330)) == (series(source), [*tags(source, 270), None])
    np.testing.assert_array_equal(tifffile.imread(target), first + 1)
    np.testing.assert_array_equal(tifffile.imread(target, series=1), second + 1)


@pytest.mark.parametrize("options", [{}, {"truncate": True}, {"metadata": {"axes": "TZYX", "kelvin": 4}}])
def test_arrays_keep_their_shape(source, options):
    tifffile.imwrite(source, data(2, 5, 6, 7), **options)
    assert_whole(source)


def test_pages_of_any_kinds_keep_their_own_tags(source):
    with tifffile.TiffWriter(source) as file:
        for index, array in enumerate([data(5, 6), data(7, 3, 3, dtype="u1"), data(5, 5, dtype="f4")]):
            extra = [(65000, "d", 1, index / 3), (274, "H", 1, 6)]
            file.write(array, description=f"page {index}", metadata=None, extratags=extra)
    target = assert_whole(source)
    assert tags(target, 270, 65000, 274, page=2) == ["page 2", 2 / 3, 6]


def test_metamorph_planes_get_pages(source):
    array = data(5, 6, 7)
    tifffile.imwrite(source, array, truncate=True, extratags=[(33629, 5, 5, (1,) * 10)])
    source.write_bytes(source.read_bytes().replace(b'"shape"', b'"other"'))
    target, notes = edit(source)
    assert notes == ["dropped the MetaMorph tags"]
    np.testing.assert_array_equal(tifffile.imread(target, key=slice(None)), array + 1)


@pytest.mark.parametrize("planarconfig", ["contig", "separate"])
def test_maps_keep_their_bands_place_and_mask(source, planarconfig):
    bands, mask = data(20, 40, 7, dtype="i2"), data(20, 40) > 50
    stored = bands if planarconfig == "contig" else bands.transpose(2, 0, 1)
    options = {"photometric": "minisblack", "planarconfig": planarconfig, "tile": (16, 16), "metadata": None}
    with tifffile.TiffWriter(source) as file:
        file.write(stored, extratags=GEO + GDAL, extrasamples=[0] * 5 + [2], compression="zstd", **options)
        file.write(mask, subfiletype=4, photometric="mask", metadata=None)
        file.write(stored, subfiletype=1, **options)
    target, notes = edit(source)
    assert notes == ["dropped 1 reduced copy (pyramid levels or thumbnails)"]
    codes = [tag[0] for tag in GEO + GDAL] + [284, 322, 338]
    assert tags(target, *codes) == tags(source, *codes)
    written = tifffile.imread(target, key=0)
    written = written if planarconfig == "contig" else written.transpose(1, 2, 0)
    np.testing.assert_array_equal(written, bands + ([1] * 6 + [0]))
    np.testing.assert_array_equal(tifffile.imread(target, key=1), mask)
    assert read_picture(source).missing == -9999


def test_tiles_that_are_left_out_are_missing(source):
    lowest, tiles = np.finfo("f4").min, iter([np.ones((16, 16), "f4"), None])
    extra = [(42113, "s", 0, "-3.4028234663852886e+38")]
    tifffile.imwrite(source, tiles, shape=(16, 32), dtype="f4", tile=(16, 16), compression="zlib", extratags=extra)
    assert read_picture(source).colour[0, 15:17, 0].tolist() == [1, lowest]


def test_other_channels_are_mentioned_where_they_do_not_fit(source):
    tifffile.imwrite(source, data(4, 5, 5), photometric="rgb", extrasamples=[0, 0], planarconfig="contig")
    assert edit(source, "png")[1] == ["PNG cannot hold: 2 of its channels, which are neither colour nor alpha"]


@pytest.mark.parametrize(
    ("options", "per_metre"),
    [
        ({"resolution": (1e4 / 0.325,) * 2, "resolutionunit": "centimeter"}, 1e6 / 0.325),
        ({"resolution": (1 / 0.325,) * 2, "imagej": True, "metadata": {"unit": "micron"}}, 1e6 / 0.325),
        ({"resolution": (0.5, 0.5), "resolutionunit": "inch"}, None),
        ({"resolution": (3, 5), "resolutionunit": "none"}, None),
    ],
)
def test_any_resolution_survives_or_is_mentioned(source, options, per_metre):
    tifffile.imwrite(source, data(4, 5, dtype="u1"), **options)
    assert_whole(source)
    for suffix in ("png", "jpg"):
        target, notes = edit(source, suffix)
        assert ("resolution" in "".join(notes)) == (per_metre is None)
        if per_metre:
            assert Image.open(target).info["dpi"] == pytest.approx((per_metre * 0.0254,) * 2, rel=1e-4)


def test_a_calibrated_picture_is_not_turned(source):
    tifffile.imwrite(source, data(4, 5), extratags=[*GEO, (274, "H", 1, 6)])
    assert_whole(source, 274)


def test_intensities_stay_intensities_under_a_lookup_table(source):
    ramp = (np.arange(256) * [[257], [100], [0]]).astype("u2")
    tifffile.imwrite(source, data(2, 5, 6, dtype="u1"), imagej=True, colormap=ramp, metadata={"axes": "ZYX"})
    assert_whole(source, 262, 320)
    tifffile.imwrite(source, data(5, 6), photometric="miniswhite")
    assert tags(edit(source)[0], 262) == [0]
    np.testing.assert_array_equal(tifffile.imread(edit(source)[0]), data(5, 6) - np.uint16(1))


def test_one_plane_of_a_stack_claims_no_others(source):
    array, metadata = data(5, 6, 7), {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(source, array, imagej=True, resolution=(2, 2), metadata=metadata)
    png, notes = edit(source, "png")
    assert (notes[0], notes[-1]) == ("only the first of 5 frames is used", "a .tif would hold the whole file")
    np.testing.assert_array_equal(Image.open(png), array[0] + 1)
    write_picture(one := source.with_name("one.tif"), read_picture(source))
    with tifffile.TiffFile(one) as file:
        assert (file.imagej_metadata, file.pages[0].resolution) == ({"ImageJ": "1.11a", "unit": "um"}, (2, 2))


def test_a_cut_stack_is_refused_and_a_plane_taken_from_one_is_read(source):
    tifffile.imwrite(source, data(5, 40, 40), imagej=True, metadata={"axes": "ZYX"})
    (description,) = tags(source, 270)
    source.write_bytes(source.read_bytes()[:12000])
    with pytest.raises(ValueError, match="truncated: it announces 5 planes, and holds 3"):
        read_planes(source)
    tifffile.imwrite(source, data(40, 40), description=description, metadata=None)
    assert read_planes(source).notes == ("its description announces 5 planes, but it holds 1",)


def test_a_damaged_plane_is_named_and_leaves_no_output(source):
    tifffile.imwrite(source, data(5, 20, 20), compression="zlib")
    ((offset,),), content = tags(source, 273, page=3), bytearray(source.read_bytes())
    content[offset : offset + 20] = bytes(20)
    source.write_bytes(content)
    with pytest.raises(ValueError, match="cannot read plane 4"):
        edit(source)
    assert list(source.parent.iterdir()) == [source]


@pytest.mark.parametrize("options", [{}, {"imagej": True, "metadata": {"axes": "TYX"}}])
def test_memory_does_not_grow_with_the_planes(source, options):
    peaks = []
    for planes in (5, 40):
        tifffile.imwrite(source, np.zeros((planes, 512, 512), "f4"), **options)
        tracemalloc.start()
        edit(source)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 512 * 512 * 4  # one plane


def test_what_outgrows_32_bit_offsets_becomes_bigtiff(source, monkeypatch):
    monkeypatch.setattr(writing, "_CLASSIC_BYTES", 1000)
    for shape in [(30, 30), (5, 10, 10)]:
        tifffile.imwrite(source, data(*shape))
        assert assert_whole(source).read_bytes()[:4] == b"II+\0"


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_ycbcr_becomes_rgb(source, compression):
    image = Image.fromarray(data(9, 13, 3, dtype="u1") * 2).convert("YCbCr")
    tifffile.imwrite(source, np.asarray(image), photometric="ycbcr", subsampling=(1, 1), compression=compression)
    picture = read_picture(source)
    np.testing.assert_allclose(picture.colour, image.convert("RGB"), atol=2)
    assert picture.notes == ("YCbCr was converted to RGB",)


def test_subsampled_ycbcr_follows_the_specification(source):
    """Section 21 of TIFF 6.0: the luma of a 2×2 block, then its Cb and Cr. No tag means that subsampling."""
    blocks = bytes([10, 20, 30, 40, 128, 128, 100, 100, 100, 100, 128, 178])
    source.write_bytes(handmade_tiff({256: 4, 257: 2, 258: 8, 259: 1, 262: 6, 277: 3, 278: 2}, blocks))
    red = [100 + 1.402 * 50, 100 - 0.714 * 50, 100]
    np.testing.assert_allclose(
        read_picture(source).colour, [[[10] * 3, [20] * 3, red, red], [[30] * 3, [40] * 3, red, red]], atol=1
    )


def test_tags_travel_inside_an_exif_block(source):
    metadata = {"unit": "um", "Info": "a = 1"}
    extra = [*GEO, (42113, "s", 0, "0")]
    tifffile.imwrite(source, data(6, 8), imagej=True, resolution=(3, 4), metadata=metadata, extratags=extra)
    features = Feature.GREY | Feature.SIXTEEN_BITS | Feature.EXIF | Feature.LONG_METADATA
    stowed, notes = fit(stow_tiff_tags(read_picture(source)), ".qdw", features)
    assert notes == [".qdw cannot hold: TIFF no-data value"]

    target, codes = source.with_name("out.tif"), (270, 282, 283, 296, 305, 33550, 33922, 50839)
    assert write_picture(target, restore_tiff_tags(Picture(colour=stowed.colour, exif=stowed.exif))) == []
    assert tags(target, *codes) == tags(source, *codes)
    notes = write_picture(target, restore_tiff_tags(Picture(colour=stowed.colour[::2, ::2], exif=stowed.exif)))
    assert "hold at the full size only" in notes[0]
    assert tags(target, 270, 33550, 305) == [None, None, "tifffile.py"]


def test_tags_stowed_by_version_1_are_restored(source):
    exif = (Path(__file__).parent / "samples/stowed-tags-v1.exif").read_bytes()
    write_picture(source, restore_tiff_tags(Picture(colour=data(6, 8, 1), exif=exif)))
    description, *others = tags(source, 270, 282, 33550, 65113)
    assert ("unit=um" in description, others) == (True, [(40, 13), (30, 30, 0), None])


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"tile": (16, 16)}])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize(("shape", "dtype"), [((), "f4"), ((2,), "f4"), ((), "i2"), ((2,), "u2"), ((), "u1")])
def test_pillow_reads_the_output_as_it_read_the_input(source, shape, dtype, byteorder, options):
    tifffile.imwrite(source, data(*shape, 20, 24, dtype=dtype), byteorder=byteorder, **options)
    with Image.open(source) as before, Image.open(edit(source)[0]) as after:
        for page in range(before.n_frames):
            before.seek(page)
            after.seek(page)
            np.testing.assert_array_equal(after, np.asarray(before) + 1)
