"""What survives `compress` and `decompress`, and what `--lossless` refuses. Pillow and tifffile are the witnesses."""

import io
import re
import struct
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from images.handmade import chunk, handmade_png, handmade_tiff
from PIL import Image

import qdwt
from qdwt.cli import main
from qdwt.codec import read_header

imagecodecs = pytest.importorskip("imagecodecs")

PHOTO = skimage.data.chelsea()[100:116, 150:174]
GREY = PHOTO[..., 1]
INDICES = np.random.default_rng(0).integers(0, 5, GREY.shape, np.uint8)
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description dc:title="caf\xc3\xa9"/></x:xmpmeta>'
SAMPLES = Path(__file__).parents[1] / "codec/samples"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def round_trip(data, suffix, target="--lossless"):
    Path("in").write_bytes(data)
    assert run(f"compress in -o a.qdw {target}") == run(f"decompress a.qdw -o out.{suffix}") == 0
    return Path(f"out.{suffix}")


def encoded(image, format, **options):
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def tiff(*pages, **options):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(pages[0], **options)
        for page, page_options in pages[1:]:
            writer.write(page, **page_options)
    return file.getvalue()


def png_with(*chunks):
    plain = encoded(PHOTO, "PNG")
    return plain[:33] + b"".join(chunks) + plain[33:]


def indexed(colours):
    image = Image.fromarray(INDICES)
    image.putpalette(bytes(colours))
    return image


def animation(format):
    return encoded(PHOTO, format, save_all=True, append_images=[Image.fromarray(255 - PHOTO)])


@pytest.mark.parametrize("target", ["--lossless", "--quality 30", "--bpp 12"])
def test_png_chunks_come_back_byte_for_byte(target):
    chunks = [
        chunk(b"gAMA", struct.pack(">I", 50000)),
        chunk(b"cHRM", bytes(range(32))),
        chunk(b"cICP", bytes([9, 16, 0, 1])),
        chunk(b"sBIT", b"\5\6\5"),
        chunk(b"bKGD", b"\0\1\0\2\0\3"),
        chunk(b"pHYs", struct.pack(">IIB", 11811, 3937, 1)),
        chunk(b"tEXt", b"Title\0A cat"),
        chunk(b"iTXt", b"Author\0\0\0fr\0Auteur\0Zo\xc3\xab"),
        chunk(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + XMP),
        chunk(b"myTa", b"mine"),
    ]
    written = round_trip(png_with(*chunks), "png", target).read_bytes()
    assert [part for part in chunks if part not in written] == []
    assert len(Path("a.qdw").read_bytes()) <= (12 * GREY.size / 8 if "bpp" in target else np.inf)


@pytest.mark.parametrize("format", ["JPEG", "WEBP", "AVIF", "TIFF"])
def test_xmp_comes_back_from_every_format(format):
    source = encoded(PHOTO, format, xmp=XMP, tiffinfo={700: XMP})
    assert Image.open(round_trip(source, "png", "")).info["xmp"] == XMP


def test_a_jpegs_comment_and_iptc_come_back_in_a_jpeg(capsys):
    iptc = b"\xff\xed\0\x1ePhotoshop 3.0\08BIM\4\4\0\0\0\0\0\2ab"
    info = Image.open(round_trip(encoded(PHOTO, "JPEG", comment="hello", extra=iptc, dpi=(300, 200)), "jpg")).info
    assert (info["comment"], info["photoshop"], info["dpi"]) == (b"hello", {0x404: b"ab"}, (300, 200))
    assert run("decompress a.qdw -o out.png") == 0
    assert "a .jpg would hold the JPEG metadata" in capsys.readouterr().err


def test_an_hdr_colour_space_comes_back():
    source = imagecodecs.avif_encode(PHOTO * np.uint16(4), bitspersample=10, speed=10)
    source = re.sub(rb"nclx....", b"nclx\0\x09\0\x10", source, flags=re.DOTALL)  # BT.2020 and PQ
    assert chunk(b"cICP", bytes([9, 16, 0, 1])) in round_trip(source, "png", "").read_bytes()


@pytest.mark.parametrize("colours", [range(15), np.repeat([9, 200, 3, 77, 0], 3).tolist()], ids=["colour", "grey"])
@pytest.mark.parametrize(
    ("format", "suffix", "options"),
    [
        ("PNG", "png", {}),
        ("PNG", "png", {"transparency": b"\xff\0\7"}),
        ("PNG", "tif", {}),
        ("TIFF", "tif", {}),
        ("TIFF", "png", {}),
        ("BMP", "bmp", {}),
        ("GIF", "png", {"transparency": 2, "optimize": False}),
    ],
)
def test_a_palette_comes_back_with_its_indices(colours, format, suffix, options):
    source = encoded(indexed(colours), format, **options)
    written, original = Image.open(round_trip(source, suffix)), Image.open(io.BytesIO(source))
    assert (written.mode, written.getpalette()[:15]) == ("P", list(colours))
    np.testing.assert_array_equal(written, INDICES)
    np.testing.assert_array_equal(written.convert("RGBA"), original.convert("RGBA"))


def test_all_sixteen_bits_of_a_tiffs_palette_come_back():
    colours = np.random.default_rng(0).integers(0, 2**16, (3, 256), np.uint16)
    with tifffile.TiffFile(round_trip(tiff(INDICES, colormap=colours), "tif")) as file:
        np.testing.assert_array_equal(file.pages[0].colormap, colours)
        np.testing.assert_array_equal(file.asarray(), INDICES)


@pytest.mark.parametrize(
    ("bits", "colour_type", "chunks"),
    [
        (2, 0, [chunk(b"sBIT", b"\2"), chunk(b"bKGD", b"\0\2")]),
        (
            2,
            3,
            [chunk(b"sBIT", b"\4\5\6"), chunk(b"PLTE", bytes(range(12))), chunk(b"tRNS", b"\7"), chunk(b"bKGD", b"\2")],
        ),
    ],
)
def test_a_png_of_few_bits_comes_back_as_it_was(bits, colour_type, chunks):
    source = handmade_png(4, 1, bits, colour_type, [b"\x1b"], *chunks)
    written = round_trip(source, "png").read_bytes()
    assert written[: written.index(b"IDAT") - 4] == source[: source.index(b"IDAT") - 4]
    np.testing.assert_array_equal(imagecodecs.png_decode(written), imagecodecs.png_decode(source))


@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
@pytest.mark.parametrize("extra", [[], [(42113, "s", 0, "7"), (33550, "d", 3, (30, 30, 0))]])
def test_a_tiff_keeps_its_values_and_its_no_data_mark(photometric, extra):
    with tifffile.TiffFile(round_trip(tiff(GREY, photometric=photometric, extratags=extra), "tif")) as file:
        page = file.pages[0]
        assert (page.photometric.name.lower(), page.nodata, 33550 in page.tags) == (
            photometric,
            7 * bool(extra),
            bool(extra),
        )
        np.testing.assert_array_equal(page.asarray(), GREY)


def test_a_tiff_of_twelve_bits_keeps_its_counts():
    source = handmade_tiff({256: 4, 257: 1, 258: 12, 259: 1, 262: 1}, bytes.fromhex("001fff123800"))
    assert tifffile.imread(round_trip(source, "tif")).tolist() == [[1, 0xFFF, 0x123, 0x800]]


LOSSES = {
    "first of 5": lambda: tiff(np.stack([GREY] * 5)),
    "first of 2": lambda: animation("PNG"),
    "first of 2 frames": lambda: animation("GIF"),
    "of 2 frames": lambda: animation("WEBP"),
    "2 frames": lambda: animation("AVIF"),
    "only the first": lambda: encoded(
        PHOTO, "PNG", default_image=True, append_images=[Image.fromarray(~PHOTO)], save_all=True
    ),
    "4 of its channels": lambda: tiff(np.dstack([GREY] * 5), photometric="minisblack", planarconfig="contig"),
    "CMYK": lambda: encoded(Image.fromarray(PHOTO).convert("CMYK"), "TIFF"),
    "YCbCr": lambda: tiff(PHOTO, photometric="ycbcr", subsampling=(1, 1)),
    "premultiplied": lambda: tiff(np.dstack([PHOTO // 2, GREY | 128]), extrasamples=["assocalpha"]),
    "masks": lambda: tiff(GREY, (GREY > 99, {"subfiletype": 4, "photometric": "mask"})),
    "reduced copy": lambda: tiff(GREY, (GREY[::2, ::2], {"subfiletype": 1})),
    "repeats colours": lambda: encoded(indexed([1, 2, 3] * 5), "PNG"),
    "myTA chunk": lambda: png_with(chunk(b"myTA", b"depends on the pixels")),
    "suggested palette": lambda: png_with(chunk(b"PLTE", bytes(range(6)))),
    "5 bytes after": lambda: encoded(PHOTO, "JPEG") + b"video",
    "6 bytes after": lambda: encoded(PHOTO, "PNG") + b"videos",
    "7 bytes after": lambda: encoded(PHOTO, "WEBP") + b"a video",
    "8 bytes after": lambda: encoded(PHOTO, "GIF") + b"my video",
    "fourth byte": lambda: encoded(np.dstack([PHOTO, GREY]), "BMP"),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_lossless_refuses_what_it_cannot_keep(loss, capsys):
    Path("in").write_bytes(LOSSES[loss]())
    assert run("compress in -o a.qdw --lossless") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert loss in error
    assert "Keep the original" in error
    assert not Path("a.qdw").exists()


def test_a_psnr_out_of_reach_keeps_the_samples_and_accepts_the_loss(capsys):
    np.testing.assert_array_equal(Image.open(round_trip(LOSSES["myTA chunk"](), "png", "--psnr 999")), PHOTO)
    assert "note: in: dropped the myTA chunk" in capsys.readouterr().err


def test_a_file_without_records_is_one_that_older_releases_read():
    round_trip(encoded(PHOTO, "PNG", icc_profile=bytes(36) + b"acsp"), "png")
    assert read_header(Path("a.qdw").read_bytes()).version == 2


def test_a_preview_keeps_the_text_and_the_printed_size(capsys):
    round_trip(
        png_with(chunk(b"pHYs", struct.pack(">IIB", 8000, 8000, 1)), chunk(b"tEXt", b"A\0b"), chunk(b"oFFs", bytes(9))),
        "png",
    )
    assert run("decompress a.qdw -o small.png --reduce 2") == 0
    assert Image.open("small.png").info == {"A": "b", "dpi": pytest.approx((2000 * 0.0254,) * 2)}
    assert "calibration, which holds at the full size only" in capsys.readouterr().err


def test_the_stored_records_keep_their_meaning():
    assert main(["decompress", *map(str, SAMPLES.glob("records*.qdw")), "-o", "png"]) == 0
    assert main(["decompress", str(SAMPLES / "records.qdw"), "-o", "jpg", "--format", "jpg"]) == 0
    info = Image.open("png/records.png").info
    assert (info["Title"], info["gamma"], info["xmp"]) == ("A cat", 0.5, b'<a dc:title="Cat"/>')
    assert chunk(b"cICP", bytes([9, 16, 0, 1])) in Path("png/records.png").read_bytes()
    info = Image.open("jpg/records.jpg").info
    assert (info["comment"], info["dpi"]) == (b"hello", (300, 150))
    image = Image.open("png/records-palette.png")
    assert (image.getpalette(), image.info["transparency"]) == ([200, 0, 0, 0, 90, 0, 1, 2, 3], b"\xff\7")
    np.testing.assert_array_equal(image, np.arange(35).reshape(5, 7) % 3)


@pytest.mark.parametrize(
    "records",
    [
        {"dpi": struct.pack("<2d", np.nan, 1)},
        {"cicp": b"\xff" * 4},
        {"bits": b"\x0c"},
        {"palette-rgb": b"1"},
        {"png-chunks": chunk(b"IHDR", bytes(13))},
        {"png-chunks": chunk(b"tEXt", b"A\0b")[:-1]},
        {"jpeg-segments": b"\xff\xd9\0\2"},
        {"mine": b"anything"},
    ],
)
def test_a_record_that_cannot_be_used_costs_a_note_and_not_the_picture(records, capsys):
    Path("a.qdw").write_bytes(qdwt.encode(PHOTO, lossless=True, metadata=records))
    assert run("decompress a.qdw -o a.png") == 0
    assert f"dropped the metadata {next(iter(records))!r}" in capsys.readouterr().err
    np.testing.assert_array_equal(Image.open("a.png"), PHOTO)
