import io

import numpy as np
import pytest
from PIL import Image, ImageOps

from qdwt.codec import DecodeError, decode, encode, read_header, register_pillow
from qdwt.codec.container import pack, unpack


@pytest.fixture(autouse=True)
def _registered():
    register_pillow()


def saved(image, **options):
    image.save(file := io.BytesIO(), "QDW", **options)
    return file.getvalue()


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "I;16"])
def test_saving_and_opening_match_encode_and_decode(photo, mode, tmp_path):
    crop = photo[:20, :30]
    image = Image.fromarray(crop[..., 0] * np.uint16(257)) if mode == "I;16" else Image.fromarray(crop).convert(mode)
    image.save(tmp_path / "a.qdw", quality=40)
    data = (tmp_path / "a.qdw").read_bytes()
    assert data == encode(np.asarray(image), quality=40)
    with Image.open(tmp_path / "a.qdw") as opened:
        assert (opened.format, opened.mode, opened.size) == ("QDW", mode, (30, 20))
        assert np.array_equal(opened, decode(data))


def test_orientation_and_profile_survive_two_saves():
    exif = Image.Exif()
    exif[0x0112] = 6
    first = Image.open(io.BytesIO(saved(Image.new("RGB", (6, 4)), exif=exif, icc_profile=b"profile")))
    second = Image.open(io.BytesIO(saved(first)))
    assert second.info["icc_profile"] == b"profile"
    assert ImageOps.exif_transpose(second).size == (4, 6)
    assert read_header(saved(first, exif=None)).exif is None


def test_a_transparent_palette_entry_becomes_alpha():
    image = Image.new("P", (2, 1))
    image.putpalette([9, 9, 9, 200, 0, 0])
    image.putpixel((1, 0), 1)
    image.info["transparency"] = 0
    assert decode(saved(image))[..., 3].tolist() == [[0, 255]]


def test_16_bit_colour_opens_with_8_bits():
    data = encode(np.full((3, 3, 3), 257 * 77, np.uint16))
    assert Image.open(io.BytesIO(data)).getpixel((1, 1)) == (77, 77, 77)


def test_errors(samples):
    with pytest.raises(OSError, match="mode CMYK"):
        saved(Image.new("CMYK", (2, 2)))
    with pytest.raises(ValueError, match="tune"):
        saved(Image.new("L", (2, 2)), tune="eye")


@pytest.mark.parametrize("error", [OSError, DecodeError])
def test_a_damaged_file_raises_what_either_kind_of_caller_catches(samples, error):
    with pytest.raises(error, match="truncated"):
        Image.open(io.BytesIO(samples["rgb"][:-9]))
    opened = Image.open(io.BytesIO(pack(unpack(samples["perceptual"])._replace(stream=b"odd"))))
    with pytest.raises(error, match="coefficients are damaged"):
        opened.load()


@pytest.mark.parametrize("options", [{"tune": "perceptual", "quality": 30}, {"lossless": True}])
def test_the_options_reach_encode(photo, options):
    crop = photo[:40, :50]
    assert saved(Image.fromarray(crop), **options) == encode(crop, **options) != encode(crop, quality=30)
