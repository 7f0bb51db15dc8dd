"""Files are made and checked with Pillow, tifffile and libpng directly, not with the code under test."""

import io
import struct

import numpy as np
import pytest
import tifffile
from images.handmade import chunk, handmade_png, handmade_tiff
from PIL import ExifTags, Image, ImageCms, ImageOps, PngImagePlugin

from qdwt.images import Picture, read_picture, to_float, to_integer, write_picture

imagecodecs = pytest.importorskip("imagecodecs")

TAG = ExifTags.Base
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description dc:title="caf\xc3\xa9"/></x:xmpmeta>'
WITH_METADATA = ["png", "jpg", "tif", "webp"]


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def convert(source, suffix):
    target = source.with_name(f"out.{suffix}")
    return target, write_picture(target, read_picture(source))


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif[TAG.Orientation], exif[TAG.Make], exif[TAG.Artist] = orientation, "Maker", "Zoë".encode()
    exif[TAG.ExifOffset] = {TAG.DateTimeOriginal: "2020:01:02 03:04:05", TAG.ISOSpeedRatings: 800}
    exif[TAG.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    return exif.tobytes()


@pytest.mark.parametrize("size", [(1, 1), (3, 4), (4, 3), (1, 3), (9, 13)])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("suffix", "decode"), [("PNG", imagecodecs.png_decode), ("tiff", imagecodecs.tiff_decode)])
def test_png_and_tiff_keep_every_sample(tmp_path, size, channels, dtype, suffix, decode):
    pixels = noise(*size, channels, dtype=dtype)
    path = tmp_path / f"día 1.{suffix}"
    assert write_picture(path, Picture.from_pixels(pixels)) == []
    back = read_picture(path)
    assert back.colour.dtype == dtype
    assert (back.alpha is None) == (channels in (1, 3))
    np.testing.assert_array_equal(np.atleast_3d(back.pixels()), pixels)
    np.testing.assert_array_equal(decode(path.read_bytes()).reshape(pixels.shape), pixels)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "bmp"])
def test_alpha_and_the_colour_under_it_survive(tmp_path, mode, suffix):
    image = Image.fromarray(noise(9, 13, 4) & np.array([255, 255, 255, 128], np.uint8)).convert(mode)
    image.save(tmp_path / "in.png")
    target, notes = convert(tmp_path / "in.png", suffix)
    assert notes == []
    assert Image.open(target).convert("RGBA").tobytes() == image.convert("RGBA").tobytes()
    assert Image.fromarray(read_picture(target).pixels()).convert("RGBA").tobytes() == image.convert("RGBA").tobytes()


@pytest.mark.parametrize(("bits", "row"), [(1, b"\x40"), (2, b"\x34"), (4, b"\x0f\x50")])
def test_grey_of_few_bits_keeps_its_depth(tmp_path, bits, row):
    (tmp_path / "in.png").write_bytes(handmade_png(3, 2, bits, 0, [row, row]))
    expected = [[0, 255, 0 if bits == 1 else 85]] * 2
    assert read_picture(tmp_path / "in.png").pixels().tolist() == expected
    png, tiff = convert(tmp_path / "in.png", "png")[0], convert(tmp_path / "in.png", "tif")[0]
    assert png.read_bytes()[24] == bits
    assert Image.open(tiff).tag_v2[TAG.BitsPerSample] == (bits,)
    for path in (png, tiff, convert(tmp_path / "in.png", "bmp")[0]):
        assert np.asarray(Image.open(path).convert("L")).tolist() == read_picture(path).pixels().tolist() == expected


def test_twelve_bit_tiff_fills_the_range_and_keeps_its_depth(tmp_path):
    samples = np.array([[0, 1, 2048, 4095]], np.uint16)
    (tmp_path / "in.tif").write_bytes(handmade_tiff({256: 4, 257: 1, 258: 12, 262: 1}, bytes.fromhex("000001800fff")))
    assert read_picture(tmp_path / "in.tif").pixels().tolist() == [[0, 16, 32776, 65535]]
    np.testing.assert_array_equal(tifffile.imread(convert(tmp_path / "in.tif", "tif")[0]), samples)


@pytest.mark.parametrize(
    ("bits", "colour_type", "row", "chunks", "expected"),
    [
        (2, 0, b"\x70", [chunk(b"tRNS", b"\0\1")], [[85, 0], [255, 255]]),
        (16, 0, b"\1\2\1\3", [chunk(b"tRNS", b"\1\2")], [[258, 0], [259, 65535]]),
        (8, 2, b"\1\2\3\1\2\4", [chunk(b"tRNS", b"\0\1\0\2\0\3")], [[1, 2, 3, 0], [1, 2, 4, 255]]),
        (1, 3, b"\x40", [chunk(b"PLTE", b"\1\2\3\4\5\6"), chunk(b"tRNS", b"\7")], [[1, 2, 3, 7], [4, 5, 6, 255]]),
    ],
)
def test_trns_becomes_alpha(tmp_path, bits, colour_type, row, chunks, expected):
    (tmp_path / "in.png").write_bytes(handmade_png(2, 1, bits, colour_type, [row], *chunks))
    assert read_picture(tmp_path / "in.png").pixels().tolist() == [expected]


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
@pytest.mark.parametrize("mode", ["P", "1"])
def test_palettes_and_bilevel_images_are_read_as_pillow_shows_them(tmp_path, suffix, mode):
    image = Image.fromarray(noise(9, 13, 3)).convert(mode)
    image.save(tmp_path / f"in.{suffix}")
    expected = image.convert("RGB" if mode == "P" else "L")
    np.testing.assert_array_equal(read_picture(tmp_path / f"in.{suffix}").pixels(), expected)


@pytest.mark.parametrize(
    "options",
    [{"byteorder": ">"}, {"bigtiff": True}, {"tile": (16, 16)}, {"compression": "lzw"}, {"planarconfig": "separate"}],
)
def test_tiff_layouts(tmp_path, options):
    pixels = noise(9, 13, 3, dtype=np.uint16)
    stored = pixels.transpose(2, 0, 1) if "planarconfig" in options else pixels
    tifffile.imwrite(tmp_path / "in.tif", stored, photometric="rgb", **options)
    np.testing.assert_array_equal(tifffile.imread(convert(tmp_path / "in.tif", "tif")[0]), pixels)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        ([[0, 55]], {"photometric": "miniswhite"}, [[255, 200]]),
        ([[[10, 20, 51, 51]]], {"photometric": "rgb", "extrasamples": ["assocalpha"]}, [[[50, 100, 255, 51]]]),
        ([[[200, 40, 90]]], {"photometric": "rgb", "compression": "jpeg"}, [[[200, 40, 90]]]),
    ],
)
def test_tiff_samples_are_interpreted(tmp_path, stored, options, expected):
    tifffile.imwrite(tmp_path / "in.tif", np.array(stored, np.uint8), **options)
    np.testing.assert_allclose(
        read_picture(tmp_path / "in.tif").pixels(), expected, atol=2 * ("compression" in options)
    )


@pytest.mark.parametrize("byteorder", "<>")
def test_tiff_keeps_its_own_tags(tmp_path, byteorder):
    tags = [(33550, "d", 3, (0.5, 0.25, 0.0), True), (33723, "B", 8, b"\x1c\2\5\0\3cat", True)]
    tags += [(34737, "s", 0, "WGS 84|", True), (34264, "d", 16, tuple(range(16)), True)]
    tifffile.imwrite(tmp_path / "in.tif", noise(4, 5), extratags=tags, byteorder=byteorder)
    written = Image.open(convert(tmp_path / "in.tif", "tif")[0]).tag_v2
    assert (written[33550], written[33723]) == ((0.5, 0.25, 0.0), b"\x1c\2\5\0\3cat")
    assert (written[34737], written[34264]) == ("WGS 84|", tuple(range(16)))
    assert "TIFF IPTC data, TIFF GeoTIFF tags" in convert(tmp_path / "in.tif", "png")[1][0]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("source", ["png", "jpg", "tif", "webp"])
def test_output_is_the_same_way_up(tmp_path, orientation, source):
    path = tmp_path / f"in.{source}"
    Image.fromarray(noise(6, 10, 3)).save(path, exif=camera_exif(orientation))
    expected = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(path.read_bytes()))))
    for suffix in ("png", "tif", "bmp"):
        written = Image.open(convert(path, suffix)[0])
        assert written.getexif().get(TAG.Orientation, 1) == 1
        np.testing.assert_array_equal(written, expected)


def test_turning_changes_one_byte_of_the_exif_and_follows_into_xmp_and_resolution(tmp_path):
    options = {"exif": camera_exif(6), "xmp": b'<a tiff:Orientation="6"/>', "dpi": (100, 200)}
    Image.new("RGB", (4, 2)).save(tmp_path / "in.jpg", **options)
    info = Image.open(convert(tmp_path / "in.jpg", "jpg")[0]).info
    assert (info["exif"], info["xmp"], info["dpi"]) == (camera_exif(1), b'<a tiff:Orientation="1"/>', (200, 100))


@pytest.mark.parametrize("source", WITH_METADATA)
@pytest.mark.parametrize("suffix", WITH_METADATA)
def test_metadata_crosses_formats(tmp_path, source, suffix):
    exif = Image.Exif()
    exif.load(camera_exif())
    options = {"xmp": XMP}
    if source == "png":
        options = {"pnginfo": PngImagePlugin.PngInfo()}
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    elif source == "tif":
        exif[TAG.XMLPacket] = XMP
    exif[TAG.Artist] = "Zoë".encode()
    Image.new("RGB", (5, 4)).save(tmp_path / f"in.{source}", icc_profile=SRGB, exif=exif, dpi=(300, 300), **options)

    target, notes = convert(tmp_path / f"in.{source}", suffix)
    written = Image.open(target)
    exif = written.getexif()
    assert (written.info["icc_profile"], written.info["xmp"]) == (SRGB, XMP)
    assert (exif[TAG.Make], exif[TAG.Artist].encode("latin-1").decode()) == ("Maker", "Zoë")
    assert exif.get_ifd(TAG.ExifOffset)[TAG.ISOSpeedRatings] == 800
    assert exif.get_ifd(TAG.GPSInfo) == {ExifTags.GPS.GPSLatitudeRef: "N"}
    assert notes == (["WebP cannot hold: resolution"] if suffix == "webp" != source else [])
    if "webp" not in (source, suffix):
        assert written.info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.filterwarnings("ignore")
def test_damaged_exif_does_not_cost_the_picture(tmp_path):
    Image.new("L", (32, 32), 9).save(tmp_path / "in.jpg", exif=b"Exif\0\0nonsense")
    assert Image.open(convert(tmp_path / "in.jpg", "jpg")[0]).info["exif"] == b"Exif\0\0nonsense"
    for suffix in ("tif", "avif"):
        target, notes = convert(tmp_path / "in.jpg", suffix)
        assert notes == ["dropped the EXIF data, which is damaged"]
        assert Image.open(target).convert("L").getpixel((3, 1)) == 9


def test_png_keeps_text_and_gamma_at_sixteen_bits(tmp_path):
    chunks = chunk(b"gAMA", struct.pack(">I", 100000)), chunk(b"tEXt", b"Title\0A cat")
    (tmp_path / "in.png").write_bytes(handmade_png(1, 1, 16, 2, [b"\1\2\3\4\5\6"], *chunks))
    target, _ = convert(tmp_path / "in.png", "png")
    assert Image.open(target).info == {"gamma": 1.0, "Title": "A cat"}
    assert read_picture(target).pixels().tolist() == [[[0x102, 0x304, 0x506]]]


def test_jpeg_keeps_comment_and_iptc_and_is_written_finely(tmp_path):
    iptc = b"\xff\xed\0\x1ePhotoshop 3.0\08BIM\4\4\0\0\0\0\0\2ab"
    Image.fromarray(noise(16, 16, 3)).save(tmp_path / "in.jpg", comment=b"hello", extra=iptc, subsampling=0)
    target, notes = convert(tmp_path / "in.jpg", "jpeg")
    written = Image.open(target)
    assert (notes, written.info["comment"], written.info["photoshop"]) == ([], b"hello", {0x404: b"ab"})
    assert np.abs(np.asarray(written, float) - np.asarray(Image.open(tmp_path / "in.jpg"))).mean() < 4


@pytest.mark.parametrize("source", ["jpg", "tif"])
def test_cmyk_stays_cmyk_where_it_can(tmp_path, source):
    path = tmp_path / f"in.{source}"
    Image.new("CMYK", (8, 8), (200, 30, 0, 60)).save(path)
    for suffix in ("jpg", "tif"):
        written = Image.open(convert(path, suffix)[0])
        assert written.mode == "CMYK"
        np.testing.assert_allclose(written.getpixel((0, 0)), (200, 30, 0, 60), atol=2)
    target, notes = convert(path, "png")
    assert notes == ["PNG cannot hold: CMYK (converted to RGB)"]
    np.testing.assert_allclose(Image.open(target), Image.open(path).convert("RGB"), atol=1)


def test_cmyk_is_converted_through_its_profile(tmp_path):
    """The profile prints every mixture without black ink as the neutral grey L* = 50, which is 119 in sRGB."""
    ramp, identity = bytes(range(256)), struct.pack(">9i", *(np.eye(3, dtype=int).ravel() << 16))
    table = (
        b"mft1"
        + bytes(4)
        + bytes([4, 3, 2, 0])
        + identity
        + ramp * 4
        + bytes([128, 128, 128, 0, 128, 128] * 8)
        + ramp * 3
    )
    header = struct.pack(">I4xI4s4s4s12x4s88x", 144 + len(table), 0x02100000, b"prtr", b"CMYK", b"Lab ", b"acsp")
    profile = header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
    Image.new("CMYK", (2, 2), (200, 30, 0, 0)).save(tmp_path / "in.tif", icc_profile=profile)
    written = Image.open(convert(tmp_path / "in.tif", "png")[0])
    np.testing.assert_allclose(written, np.full((2, 2, 3), 119), atol=2)
    assert "icc_profile" not in written.info


def test_what_a_format_cannot_hold_is_said(tmp_path):
    pixels = np.broadcast_to(np.array([0, 0, 0, 13107], np.uint16), (8, 8, 4))
    picture = Picture.from_pixels(pixels, icc_profile=SRGB, xmp=bytes(70000))
    assert write_picture(tmp_path / "a.jpg", picture) == [
        "JPEG cannot hold: alpha (laid on white), 16 bits (rounded to 8), XMP data over 64 kB"
    ]
    assert Image.open(tmp_path / "a.jpg").getpixel((0, 0)) == (204, 204, 204)
    assert write_picture(tmp_path / "a.bmp", picture) == [
        "BMP cannot hold: 16 bits (rounded to 8), colour profile, XMP data"
    ]
    with pytest.raises(ValueError, match="16383 pixels a side, not 20000"):
        write_picture(tmp_path / "a.webp", Picture.from_pixels(noise(1, 20000)))
    with pytest.raises(ValueError, match=r"end it in one of \.png"):
        write_picture(tmp_path / "a.gif", picture)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.bmp", "a.jpg"]


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP", "MPO"])
def test_further_frames_are_mentioned(tmp_path, format):
    first, *rest = (Image.new("RGB", (8, 8), (grey,) * 3) for grey in (10, 100, 200))
    first.save(tmp_path / "in", format, save_all=True, append_images=rest, lossless=True)
    picture = read_picture(tmp_path / "in")
    assert picture.notes == ("only the first of 3 frames is used",)
    assert (picture.colour == 10).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "avif", "gif"])
def test_bad_files_are_refused(tmp_path, suffix):
    path = tmp_path / f"in.{suffix}"
    Image.fromarray(noise(40, 50, 3)).save(path)
    assert read_picture(path, max_pixels=2000).colour.shape == (40, 50, 3)
    with pytest.raises(ValueError, match="50x40 pixels is over the limit of 1,999"):
        read_picture(path, max_pixels=1999)
    data = path.read_bytes()
    for length in (0, 1, 5, 13, 30, len(data) // 2, len(data) - 20):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"empty|not a PNG|cannot read"):
            read_picture(path)


def test_the_pixel_limit_is_ours_alone(tmp_path, monkeypatch):
    (tmp_path / "huge.png").write_bytes(handmade_png(20000, 10001, 8, 0, []))
    with pytest.raises(ValueError, match="limit of 200,000,000"):
        read_picture(tmp_path / "huge.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    for suffix in ("png", "jpg", "tif", "webp", "bmp"):
        write_picture(tmp_path / f"a.{suffix}", Picture.from_pixels(noise(9, 9, 3)))
        assert read_picture(tmp_path / f"a.{suffix}").colour.shape == (9, 9, 3)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_every_level_survives_floats_and_excess_is_clipped(dtype):
    levels = np.arange(np.iinfo(dtype).max + 1, dtype=dtype).reshape(4, -1, 2)
    np.testing.assert_array_equal(to_integer(to_float(levels), dtype), levels)
    assert to_integer(np.array([[[-0.01, 1.01, np.inf]]]), dtype).ravel().tolist() == [0, *[levels.max()] * 2]
