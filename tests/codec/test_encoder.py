import io
import re

import numpy as np
import pytest
import torch
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio as measured_psnr

from qdwt.codec import decode, encode, lossy, read_header
from qdwt.codec.container import pack, unpack


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def worst(a, b):
    assert (a.shape, a.dtype) == (b.shape, b.dtype)
    return np.abs(a.astype(int) - b).max()


@pytest.mark.parametrize(("bpp", "tune"), [(0.5, "psnr"), (1, "perceptual"), (4, "psnr")])
def test_bpp_holds_for_the_whole_file(photo, bpp, tune):
    data = encode(photo, bpp=bpp, tune=tune, icc_profile=noise(200).tobytes())
    assert 0.996 * bpp <= 8 * len(data) / photo[..., 0].size <= bpp


def test_bpp_takes_few_passes(photo, monkeypatch):
    passes, write = [], lossy.write_pyramid
    monkeypatch.setattr(lossy, "write_pyramid", lambda *arguments: passes.append(1) or write(*arguments))
    for bpp in (0.7, 1.5, 3):
        encode(photo, bpp=bpp)
    assert 3 <= len(passes) <= 9


@pytest.mark.parametrize(("psnr", "tune"), [(20, "psnr"), (33, "perceptual"), (52, "psnr")])
def test_psnr_holds_for_the_decoded_picture(photo, psnr, tune):
    assert psnr <= measured_psnr(photo, decode(encode(photo, psnr=psnr, tune=tune))) <= psnr + 0.06


@pytest.mark.usefixtures("_always_lossy")
@pytest.mark.parametrize("psnr", [35, 90])
def test_psnr_holds_at_16_bits(photo, psnr):
    pixels = photo[:64, :64] * np.uint16(256) + noise((64, 64, 3))
    assert psnr <= measured_psnr(pixels, decode(encode(pixels, psnr=psnr))) <= psnr + 0.06


@pytest.mark.usefixtures("_always_lossy")
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_finest_step_loses_nothing(dtype):
    pixels = noise((20, 23, 3), dtype)
    data = encode(pixels, psnr=300)
    assert worst(decode(data), pixels) == 0
    assert not read_header(data).lossless


@pytest.mark.usefixtures("_always_lossy")
def test_quality_orders_size_and_error(photo):
    files = [encode(photo, quality=quality) for quality in (0, 30, 75, 100)]
    assert (np.diff([len(data) for data in files]) > 0).all()
    assert (np.diff([measured_psnr(photo, decode(data)) for data in files]) > 3).all()
    assert encode(photo) == files[2]


def test_it_beats_jpeg_2000_and_the_clean_up_helps(photo):
    Image.fromarray(photo).save(file := io.BytesIO(), "JPEG2000", irreversible=True, mct=1, quality_layers=[24])
    data = encode(photo, bpp=8 * file.tell() / photo[..., 0].size)
    contents = unpack(data)
    plain = measured_psnr(
        photo, decode(pack(contents._replace(rendering=contents.rendering._replace(strengths=(0, 0, 0)))))
    )
    assert plain > measured_psnr(photo, np.asarray(Image.open(file))) + 0.5
    assert measured_psnr(photo, decode(data)) > plain + 0.2


def test_an_impossible_bpp_names_one_that_works(photo):
    with pytest.raises(ValueError, match="cannot be met") as error:
        encode(photo, bpp=0.001)
    least = float(re.search(r"use bpp=(\S+)", str(error.value))[1])
    assert 8 * len(encode(photo, bpp=least)) / photo[..., 0].size <= least < 0.02


@pytest.mark.usefixtures("_always_lossy")
@pytest.mark.parametrize(("dtype", "tune"), [(np.uint8, "psnr"), (np.uint16, "perceptual")])
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 4), (1, 75, 3), (75, 1), (2, 9, 1), (16, 17, 2), (33, 18, 3)])
def test_odd_shapes_at_both_extremes(shape, dtype, tune):
    def coded(pixels, quality):
        return decode(encode(pixels, quality=quality, tune=tune))

    peak = np.iinfo(dtype).max
    for level in (0, peak // 3, peak):
        flat = np.full(shape, level, dtype)
        assert worst(coded(flat, 0), flat) == worst(coded(flat, 100), flat) == 0
    pixels = noise(shape, dtype)
    assert worst(coded(pixels, 100), pixels) <= (2 if tune == "psnr" else 3) * peak / 255
    coarse = coded(pixels, 0)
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
    assert (header.height, header.width, header.channels, header.bit_depth, header.version) == (3, 4, 2, 8, 2)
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
        (noise((4, 4)), {"lossless": True, "psnr": 40}, ValueError, "only one.*psnr and lossless"),
        (noise((4, 4)), {"lossless": "no"}, TypeError, "True or False"),
        (noise((4, 4)), {"tune": "ssim"}, ValueError, "'psnr' or 'perceptual', got 'ssim'"),
        (noise((4, 4)), {"exif": "text"}, TypeError, "bytes"),
    ],
)
def test_bad_arguments(pixels, options, error, message):
    with pytest.raises(error, match=message):
        encode(pixels, **options)
