import io
import re

import numpy as np
import pytest
import torch
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio as measured_psnr

from qdwt.codec import decode, encode, read_header
from qdwt.codec.container import pack, unpack


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def worst(a, b):
    assert (a.shape, a.dtype) == (b.shape, b.dtype)
    return np.abs(a.astype(int) - b).max()


@pytest.mark.parametrize("bpp", [0.2, 1, 4])
def test_bpp_holds_for_the_whole_file(photo, bpp):
    data = encode(photo, bpp=bpp, icc_profile=noise(200).tobytes())
    assert 0.97 * bpp <= 8 * len(data) / photo[..., 0].size <= bpp


@pytest.mark.parametrize("psnr", [20, 33, 52])
def test_psnr_holds_for_the_decoded_picture(photo, psnr):
    assert psnr <= measured_psnr(photo, decode(encode(photo, psnr=psnr))) <= psnr + 0.2


@pytest.mark.parametrize("psnr", [35, 90])
def test_psnr_holds_at_16_bits(photo, psnr):
    pixels = photo[:64, :64] * np.uint16(256) + noise((64, 64, 3))
    assert psnr <= measured_psnr(pixels, decode(encode(pixels, psnr=psnr))) <= psnr + 0.2


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_finest_step_loses_nothing(dtype):
    pixels = noise((20, 23, 3), dtype)
    assert worst(decode(encode(pixels, psnr=300)), pixels) == 0


def test_quality_orders_size_and_error(photo):
    files = [encode(photo, quality=quality) for quality in (0, 30, 75, 100)]
    assert (np.diff([len(data) for data in files]) > 0).all()
    assert (np.diff([measured_psnr(photo, decode(data)) for data in files]) > 3).all()
    assert encode(photo) == files[2]


def test_it_beats_jpeg_2000_and_the_clean_up_helps(photo):
    Image.fromarray(photo).save(file := io.BytesIO(), "JPEG2000", irreversible=True, mct=1, quality_layers=[24])
    data = encode(photo, bpp=8 * file.tell() / photo[..., 0].size)
    plain = measured_psnr(photo, decode(pack(unpack(data)._replace(strength=0))))
    assert plain > measured_psnr(photo, np.asarray(Image.open(file))) + 0.5
    assert measured_psnr(photo, decode(data)) > plain + 0.2


def test_an_impossible_bpp_names_one_that_works(photo):
    with pytest.raises(ValueError, match="cannot be met") as error:
        encode(photo, bpp=0.001)
    least = float(re.search(r"use bpp=(\S+)", str(error.value))[1])
    assert 8 * len(encode(photo, bpp=least)) / photo[..., 0].size <= least < 0.02


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 4), (1, 75, 3), (75, 1), (2, 9, 1), (16, 17, 2), (33, 18, 3)])
def test_odd_shapes_at_both_extremes(shape, dtype):
    peak = np.iinfo(dtype).max
    for level in (0, peak // 3, peak):
        flat = np.full(shape, level, dtype)
        assert worst(decode(encode(flat, quality=0)), flat) == worst(decode(encode(flat, quality=100)), flat) == 0
    pixels = noise(shape, dtype)
    assert worst(decode(encode(pixels, quality=100)), pixels) <= 2 * peak / 255
    coarse = decode(encode(pixels, quality=0))
    assert worst(coarse, pixels) < peak
    if shape[2:] in [(2,), (4,)]:
        assert worst(coarse[..., -1], pixels[..., -1]) == 0


def test_memory_layout_does_not_matter(photo):
    pixels = photo[:30, :40] * np.uint16(257)
    data = encode(pixels)
    assert encode(pixels.astype(">u2")) == encode(np.asfortranarray(pixels)) == data
    assert encode(pixels[::-1].copy()[::-1]) == data


def test_torch_settings_do_not_matter(photo):
    pixels = photo[:40, :40] * np.uint16(257)
    data = encode(pixels, quality=20)
    expected = decode(data)
    with torch.autocast("cpu"), torch.device("meta"), torch.inference_mode():
        assert encode(pixels, quality=20) == data
        assert worst(decode(data), expected) == 0


def test_metadata_is_kept():
    header = read_header(encode(noise((3, 4, 2)), icc_profile=b"icc" * 999, exif=bytearray(b"MM\0*")))
    assert (header.icc_profile, header.exif) == (b"icc" * 999, b"MM\0*")
    assert (header.height, header.width, header.channels, header.bit_depth, header.version) == (3, 4, 2, 8, 1)
    assert read_header(encode(noise((3, 4)))).exif is None


@pytest.mark.parametrize(
    ("pixels", "options", "error", "message"),
    [
        (np.zeros((4, 4)), {}, TypeError, "uint8 or uint16, got float64"),
        ([[0]], {}, TypeError, "NumPy array, got list"),
        (noise((3, 8, 8)), {}, ValueError, "channels last"),
        (noise(5), {}, ValueError, r"shape \(5,\)"),
        (noise((0, 5)), {}, ValueError, "from 1 to"),
        (noise((1, 2**20 + 1)), {}, ValueError, "from 1 to"),
        (noise((4, 4)), {"quality": 50, "bpp": 1}, ValueError, "only one"),
        (noise((4, 4)), {"quality": 101}, ValueError, "0 to 100"),
        (noise((4, 4)), {"quality": "high"}, TypeError, "number"),
        (noise((4, 4)), {"bpp": 0}, ValueError, "positive"),
        (noise((4, 4)), {"psnr": float("nan")}, ValueError, "finite"),
        (noise((4, 4)), {"exif": "text"}, TypeError, "bytes"),
    ],
)
def test_bad_arguments(pixels, options, error, message):
    with pytest.raises(error, match=message):
        encode(pixels, **options)
