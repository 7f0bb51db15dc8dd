"""AVIF, GIF and HEIC, and what JPEG, PNG and BMP files hold beside the picture."""

import io
import re
import struct
import sys
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
import skimage.data
import tifffile
from images.handmade import chunk, handmade_png
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from skimage.metrics import peak_signal_noise_ratio as psnr

from qdwt.images import Picture, read_picture, read_planes, write_picture, write_planes

imagecodecs = pytest.importorskip("imagecodecs")

PHOTO = skimage.data.chelsea()[100:132, 150:198]
ALPHA = np.random.default_rng(0).integers(0, 256, PHOTO.shape[:2], np.uint8)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RDF = b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">%s</rdf:RDF>'
ULTRA_HDR = RDF % (
    b'<rdf:Description xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:dc="urn:dc"'
    b' xmlns:Container="http://ns.google.com/photos/1.0/container/"'
    b' xmlns:Item="http://ns.google.com/photos/1.0/container/item/" hdrgm:Version="1.0" dc:title="Cat">'
    b'<Container:Directory><rdf:Seq><rdf:li><Container:Item Item:Semantic="GainMap" Item:Length="9"/></rdf:li>'
    b"</rdf:Seq></Container:Directory></rdf:Description>"
)


def encoded(pixels, format, **options):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), format, **options)
    return buffer.getvalue()


def png_with(*chunks):
    plain = encoded(PHOTO, "PNG")
    return plain[:33] + b"".join(chunks) + plain[33:]


def exif(orientation):
    block = Image.Exif()
    block[274], block[271] = orientation, "Maker"
    return block.tobytes()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "in").write_bytes(data)
        return read_picture(tmp_path / "in")

    return read


@pytest.fixture
def convert(tmp_path, read):
    def convert(data, suffix):
        target = tmp_path / f"out.{suffix}"
        return target, write_picture(target, read(data))

    return convert


def test_avif_keeps_its_alpha_metadata_and_way_up(convert):
    source = encoded(np.dstack([PHOTO, ALPHA]), "AVIF", exif=exif(6), icc_profile=SRGB, xmp=b"<a/>")
    expected = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(source))))
    target, notes = convert(source, "avif")
    written = Image.open(target)
    assert (notes, written.format, written.info["icc_profile"], written.info["xmp"]) == ([], "AVIF", SRGB, b"<a/>")
    assert dict(written.getexif()) == {271: "Maker"}
    np.testing.assert_array_equal(written.getchannel("A"), expected[..., 3])
    assert psnr(expected[..., :3], np.asarray(written)[..., :3]) > 40


def test_deep_avif_keeps_its_depth_and_colour_space(convert):
    deep = PHOTO.astype(np.uint16) * 4 + ALPHA[..., None] % 4
    source = imagecodecs.avif_encode(deep, 100, bitspersample=10)
    source = re.sub(rb"nclx....", b"nclx\0\x09\0\x10", source, flags=re.DOTALL)  # BT.2020 and PQ
    png, notes = convert(source, "png")
    np.testing.assert_array_equal(imagecodecs.imread(png), np.rint(deep / 1023 * 65535))
    assert (notes, chunk(b"cICP", bytes([9, 16, 0, 1])) in png.read_bytes()) == ([], True)
    avif, notes = convert(source, "avif")
    assert (notes, b"nclx\0\x09\0\x10" in avif.read_bytes()) == ([], True)
    assert psnr(deep, imagecodecs.imread(avif), data_range=1023) > 40
    assert "HDR colour space" in convert(source, "jpg")[1][0]


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("channels", [3, 4])
def test_a_deep_animated_avif_gives_its_first_frame(convert, bits, channels):
    frames = np.random.default_rng(0).integers(0, 2**bits, (4, 16, 24, channels), np.uint16)
    source = imagecodecs.avif_encode(frames, 100, bitspersample=bits, speed=10)
    target, notes = convert(source, "tif")
    assert notes == ["only the first of 4 frames is used"]
    expected = np.rint(imagecodecs.avif_decode(source)[0] / (2**bits - 1) * 65535)
    np.testing.assert_array_equal(tifffile.imread(target), expected)
    np.testing.assert_allclose(Image.open(target), expected / 257, atol=1)


@pytest.mark.parametrize("format", ["PNG", "TIFF", "BMP", "GIF"])
def test_a_grey_palette_stays_one_channel(tmp_path, format):
    greys = np.random.default_rng(0).permutation(256).astype(np.uint8)
    image = Image.fromarray(ALPHA)
    image.putpalette(greys.repeat(3).tobytes())
    image.save(tmp_path / "in", format)
    for target in (tmp_path / "out.png", tmp_path / "out.tif"):
        assert write_planes(target, read_planes(tmp_path / "in")) == []
        assert Image.open(target).mode == "L"
        np.testing.assert_array_equal(Image.open(target), greys[ALPHA])


def test_avif_says_when_it_loses_depth(tmp_path):
    deep = PHOTO * np.uint16(257)
    assert write_picture(tmp_path / "a.avif", Picture(colour=deep)) == ["AVIF cannot hold: 16 bits (rounded to 12)"]
    assert "rounded 16 bits to 8" in write_picture(tmp_path / "a.avif", Picture(colour=deep, icc_profile=SRGB))[0]
    assert psnr(PHOTO, np.asarray(Image.open(tmp_path / "a.avif"))) > 40


@pytest.mark.parametrize("options", [{}, {"transparency": 3}])
@pytest.mark.parametrize("pixels", [PHOTO, PHOTO[..., 0], np.arange(256, dtype=np.uint8).reshape(16, 16)])
def test_gif_is_read_as_pillow_shows_it(convert, pixels, options):
    source = encoded(pixels, "GIF", comment="hello", **options)
    target, notes = convert(source, "png")
    assert (notes, Image.open(target).info["Comment"]) == ([], "hello")
    np.testing.assert_array_equal(Image.open(target).convert("RGBA"), Image.open(io.BytesIO(source)).convert("RGBA"))


@pytest.mark.parametrize("format", ["GIF", "AVIF"])
def test_further_frames_are_mentioned(read, format):
    rest = [Image.new("RGB", (8, 8), (grey,) * 3) for grey in (100, 200)]
    picture = read(encoded(np.full((8, 8, 3), 10, np.uint8), format, save_all=True, append_images=rest))
    assert picture.notes == ("only the first of 3 frames is used",)
    np.testing.assert_allclose(picture.colour, 10, atol=1)


@pytest.mark.parametrize(("mode", "pixels", "bits"), [("RGB", PHOTO, 8), ("RGB;16", PHOTO * np.uint16(257), 10)])
def test_heic_is_turned_once(read, mode, pixels, bits):
    pillow_heif = pytest.importorskip("pillow_heif")
    image = pillow_heif.from_bytes(mode, PHOTO.shape[1::-1], pixels.tobytes())
    image.save(buffer := io.BytesIO(), quality=-1, chroma=444, exif=exif(6), xmp=b'<a tiff:Orientation="6"/>')
    picture = read(buffer.getvalue())
    assert psnr(np.rot90(pixels, -1), picture.colour) > 45
    assert (picture.bits, picture.exif, picture.xmp) == (bits, exif(1)[6:], b'<a tiff:Orientation="1"/>')


def test_heic_without_its_library_is_refused_with_the_remedy(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(ValueError, match="pip install pillow-heif"):
        read(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")


@pytest.mark.parametrize("format", ["JPEG", "WEBP", "PNG", "TIFF"])
@pytest.mark.parametrize(
    "packet",
    [
        b'<a tiff:Orientation="%d"/>',
        b"<a><tiff:Orientation> %d </tiff:Orientation></a>",
        b"<a xmlns:t='http://ns.adobe.com/tiff/1.0/' t:Orientation = '%d'/>",
    ],
)
def test_an_orientation_in_xmp_alone_is_honoured(read, format, packet):
    def file(orientation):
        text = PngImagePlugin.PngInfo()
        text.add_itxt("XML:com.adobe.xmp", (packet % orientation).decode())
        return encoded(PHOTO, format, xmp=packet % orientation, pnginfo=text, tiffinfo={700: packet % orientation})

    picture = read(file(8))
    np.testing.assert_array_equal(picture.colour, np.rot90(read(file(1)).colour))
    assert picture.xmp == packet % 1


@pytest.mark.parametrize(("orientation", "shape"), [(1, (32, 48, 3)), (3, (32, 48, 3)), (6, (48, 32, 3))])
def test_exif_overrules_xmp_which_is_then_reset(read, orientation, shape):
    picture = read(encoded(PHOTO, "JPEG", exif=exif(orientation), xmp=b'<a tiff:Orientation="8"/>'))
    assert (picture.colour.shape, picture.xmp) == (shape, b'<a tiff:Orientation="1"/>')


def test_imagemagicks_exif_in_png_text_leaves_no_stale_orientation(convert):
    text = f"\nexif\n{len(exif(6)):8}\n{exif(6).hex()}\n".encode()
    target, _ = convert(png_with(chunk(b"zTXt", b"Raw profile type exif\0\0" + zlib.compress(text))), "png")
    np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open(target)), np.rot90(PHOTO, -1))
    assert b"Raw profile" not in target.read_bytes()


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_a_gain_map_is_dropped_aloud_and_no_longer_announced(convert, suffix):
    source = encoded(PHOTO, "MPO", xmp=ULTRA_HDR, save_all=True, append_images=[Image.new("L", (8, 8))])
    target, (note,) = convert(source, suffix)
    assert "dropped the HDR gain map" in note
    (description,) = ElementTree.fromstring(Image.open(target).info["xmp"])
    assert (description.attrib, len(description)) == ({"{urn:dc}title": "Cat"}, 0)
    assert not any(word in target.read_bytes() for word in (b"hdrgm", b"Container", b"MPF\0"))


def test_what_else_a_jpeg_holds_is_kept_or_mentioned(convert):
    def segment(marker, body):
        return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body

    extended = segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0more \xff\xd9")
    motion = RDF % b'<rdf:Description xmlns:G="http://ns.google.com/photos/1.0/camera/" G:MotionPhoto="1" G:Burst="2"/>'
    source = encoded(PHOTO, "JPEG", xmp=motion, extra=extended + segment(0xEB, b"JP signature"), progressive=True)
    source = source[:13] + b"\0\0\2\0\3" + source[18:]
    target, notes = convert(source + b"video" * 400, "jpg")
    assert notes == ["dropped 2,000 bytes after the picture, such as a motion photo's video, an APP11 segment"]
    assert extended in target.read_bytes()
    info = Image.open(target).info
    assert (info["xmp"], info["jfif_density"]) == (motion.replace(b' G:MotionPhoto="1"', b""), (2, 3))
    assert convert(encoded(PHOTO, "JPEG") + bytes(100), "jpg")[1] == []


@pytest.mark.parametrize(
    "broken",
    [
        chunk(b"iCCP", b"name\0\0not zlib"),
        chunk(b"iCCP", b"name\0\0" + zlib.compress(SRGB)[:-9]),
        chunk(b"iCCP", b""),
        chunk(b"iCCP", b"name\0\0" + zlib.compress(b"not a profile")),
        chunk(b"iCCP", b"name\0\0" + zlib.compress(SRGB))[:-1] + b"?",
    ],
)
def test_a_png_with_a_broken_profile_opens_with_a_note(read, broken):
    picture = read(png_with(broken))
    np.testing.assert_array_equal(picture.colour, PHOTO)
    (note,) = picture.notes
    assert "colour profile" in note
    assert "damaged" in note


def test_png_chunks_are_copied_if_the_specification_calls_that_safe(convert):
    scale, private = chunk(b"sCAL", b"\0013.25e-7\0003.25e-7"), chunk(b"myTa", b"mine")
    source = png_with(scale, private, chunk(b"myTA", b"depends on the pixels"))
    target, notes = convert(source, "png")
    assert (notes, scale + private in target.read_bytes()) == (["dropped the myTA chunk"], True)
    assert convert(source, "tif")[1][1] == "TIFF cannot hold: PNG calibration, PNG myTa chunk"


def test_a_png_background_is_kept_with_its_colour_type(convert):
    background = chunk(b"bKGD", b"\0\1\0\2\0\3")
    target, notes = convert(png_with(background), "png")
    assert (notes, background in target.read_bytes()) == ([], True)
    keyed = png_with(background, chunk(b"tRNS", bytes(6)))
    target, notes = convert(keyed, "png")
    assert (notes, background in target.read_bytes()) == ([], True)


def test_a_bmp_profile_is_read(read):
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, len(SRGB))
    picture = read(b"BM" + struct.pack("<I4xI", 0, 138) + header + b"\1\2\3\0" + SRGB)
    assert (picture.colour.tolist(), picture.icc_profile) == ([[[3, 2, 1]]], SRGB)


def tiff(pixels, **options):
    tifffile.imwrite(buffer := io.BytesIO(), pixels, **options)
    return buffer.getvalue()


def low_grey_png(bits, *chunks):
    return handmade_png(16 // bits, 1, bits, 0, [b"\0\x1b"], *chunks)


DEEP = PHOTO * np.uint16(256) + ALPHA[..., None]
IN_FULL = [
    *(encoded(pixels, "PNG") for pixels in (PHOTO, ALPHA, DEEP[..., 0], np.dstack([PHOTO, ALPHA]), PHOTO[..., :2])),
    *(low_grey_png(bits, *chunks) for bits in (1, 2, 4, 16) for chunks in ([], [chunk(b"tRNS", b"\0\1")])),
    encoded(PHOTO, "PNG", transparency=tuple(PHOTO[3, 4].tolist())),
    *(tiff(pixels, compression="lzw") for pixels in (PHOTO, DEEP[..., 0], ALPHA - np.int16(99), ALPHA / np.float32(7))),
    tiff(DEEP[..., 0], compression="lzw", predictor=True, byteorder=">", photometric="miniswhite"),
    tiff(np.dstack([PHOTO // 2, ALPHA | 128]), compression="lzw", extrasamples=["assocalpha"], tile=(16, 16)),
    tiff(ALPHA / np.float32(7), compression="zlib", predictor=True),
    tiff(DEEP, compression="zlib", predictor=True),
    encoded(ALPHA > 99, "TIFF", compression="group4"),
]


@pytest.mark.parametrize("index", range(len(IN_FULL)))
def test_without_imagecodecs_the_samples_are_the_same(read, convert, monkeypatch, index):
    expected = read(IN_FULL[index])
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "imagecodecs", None)
        target, _ = convert(IN_FULL[index], "tif" if expected.in_own_units else "png")
    np.testing.assert_array_equal(read_picture(target).pixels(), expected.pixels(), strict=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: imagecodecs.png_encode(DEEP),
        lambda: tiff(DEEP, compression="lzw"),
        lambda: tiff(DEEP[..., 0]).replace(*(struct.pack("<HHII", 258, 3, 1, bits) for bits in (16, 12))),
        lambda: imagecodecs.avif_encode(DEEP >> 6, bitspersample=10, speed=10),
    ],
)
def test_without_imagecodecs_depth_is_refused_and_not_cut(read, monkeypatch, make):
    data = make()
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(ValueError, match="pip install imagecodecs"):
        read(data)


def test_private_webp_chunks_are_noted(read):
    plain = encoded(PHOTO, "WEBP", lossless=True, exif=exif(1))
    body = plain[8:] + b"priv" + struct.pack("<I", 3) + b"abc\0"
    assert read(plain).notes == ()
    assert read(b"RIFF" + struct.pack("<I", len(body)) + body).notes == ("dropped the private WebP chunks",)


def test_private_gif_extensions_are_noted_but_not_their_likeness_in_a_comment(read):
    extension = b"!\xff\x0bPRIVATE 1.0\x03abc\0"
    plain = encoded(PHOTO, "GIF", loop=0, comment=extension)
    assert read(plain).notes == ()
    assert read(plain[:-1] + extension + plain[-1:]).notes == ("dropped the private GIF extensions",)


def test_an_exif_thumbnail_that_a_tiff_cannot_take_is_noted(tmp_path):
    def directory(tag, value, following):
        return struct.pack("<HHHIII", 1, tag, 3, 1, value, following)

    for following, notes in ((0, []), (26, ["dropped the EXIF thumbnail"])):
        block = b"II*\0\x08\0\0\0" + directory(274, 1, following) + directory(259, 6, 0)
        assert list(write_picture(tmp_path / "out.tif", Picture.from_pixels(PHOTO, exif=block))) == notes
