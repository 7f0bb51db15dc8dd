"""Kinds of picture that a wavelet codec tends to spoil, with either tune."""

import io

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from qdwt.codec import areas, decode, encode, exact, lossy, read_header

either_tune = pytest.mark.parametrize("tune", ["psnr", "perceptual"])


def rms(a, b):
    return np.sqrt(np.mean((a.astype(float) - b) ** 2))


def decibels(a, b):
    return 20 * np.log10(a / b)


def text():
    image = Image.new("RGB", (200, 70), "white")
    for row, colour in enumerate(["black", "navy", "firebrick"] * 2):
        ImageDraw.Draw(image).text((4, 11 * row), "Six wedges and a square, in every size", colour)
    return np.asarray(image)


def smooth(kind):
    y, x = np.mgrid[:80, :112]
    blurred = gaussian_filter(np.random.default_rng(0).normal(size=(160, 192, 3)), (10, 10, 0))[40:-40, 40:-40]
    pictures = {"ramp": 20 + 0.93 * x + 1.27 * y, "hills": 128 + 100 * blurred / np.abs(blurred).max()}
    return np.rint(pictures[kind]).astype(np.uint8)


@either_tune
@pytest.mark.parametrize(("bits", "offset"), [(10, 0), (12, 0), (12, 30000)])
def test_part_of_the_16_bit_range_is_coded_as_well_as_all_of_it(photo, bits, offset, tune):
    picture = gaussian_filter(photo[:100, :120, 1] / 255, 0.4)
    full, part = (np.rint(peak * picture).astype(np.uint16) for peak in (65535, 2**bits - 1))
    part += offset
    full_error, part_error = (rms(decode(encode(pixels, tune=tune)), pixels) for pixels in (full, part))
    assert abs(decibels(part_error / (2**bits - 1), full_error / 65535)) < 0.2
    assert decode(encode(part, quality=10, tune=tune)).max() <= part.max()


def test_a_hot_pixel_does_not_count_as_range_in_use(photo):
    pixels = photo[..., 1].astype(np.uint16) * 16
    hot = pixels.copy()
    hot[70, 70] = 65535
    assert rms(decode(encode(hot)), hot) < 1.05 * rms(decode(encode(pixels)), pixels)


@either_tune
@pytest.mark.parametrize("target", [{}, {"psnr": 40}, {"bpp": 4}])
def test_text_stays_exact_and_no_larger_than_its_png(target, tune):
    Image.fromarray(pixels := text()).save(png := io.BytesIO(), "PNG", optimize=True)
    data = encode(pixels, tune=tune, **target)
    assert np.array_equal(decode(data), pixels)
    assert len(data) <= png.tell()


def test_a_large_page_of_text_is_exact_too():
    assert read_header(encode(np.tile(text()[..., 0], (4, 2)))).lossless


def test_noise_does_not_grow():
    rng = np.random.default_rng(0)
    dots, snow = 255 * rng.integers(0, 2, (64, 64), np.uint8), rng.integers(0, 256, (64, 64, 3), np.uint8)
    assert len(encode(dots)) < dots.size / 8 + 100
    assert len(encode(snow, quality=100)) < snow.size + 50


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (3, 40, 1), (40, 3), (2, 4, 2), (3, 50, 3), (4, 31, 4), (1, 16400, 3)])
def test_lossless_keeps_every_sample_in_each_coding(shape, dtype):
    pixels = np.random.default_rng(0).choice([0, 1, 77, np.iinfo(dtype).max], shape).astype(dtype)  # some transparent
    decoded = decode(encode(pixels, lossless=True, tune="perceptual"))
    assert decoded.dtype == dtype
    assert np.array_equal(decoded, pixels)
    pixels = np.atleast_3d(pixels)
    for pack, unpack in exact._CODINGS.values():
        if stream := pack(pixels):
            assert np.array_equal(unpack(stream, pixels.shape, pixels.dtype), pixels)


def test_a_lossless_file_has_previews_and_metadata(photo):
    data = encode(photo[:41, :50], lossless=True, exif=b"MM\0*")
    assert read_header(data).exif == b"MM\0*"
    expected = np.asarray(Image.fromarray(photo[:41, :50]).reduce(4))
    assert np.abs(decode(data, reduce=2).astype(int) - expected).max() <= 1


@either_tune
@pytest.mark.usefixtures("_always_lossy")
@pytest.mark.parametrize("target", [{"quality": 10}, {}, {"bpp": 1}, {"psnr": 35}])
def test_grey_stays_grey(photo, target, tune):
    pixels = photo[:90, :120].copy()
    pixels[:, 57:] = pixels[:, 57:, 1:2]
    assert not np.ptp(decode(encode(pixels, tune=tune, **target))[:, 57:], axis=2).any()
    assert not np.ptp(decode(encode(pixels[:12, 57:], tune=tune, **target)), axis=2).any()  # too small for an area


@either_tune
@pytest.mark.usefixtures("_always_lossy")
@pytest.mark.parametrize("paper", [(255, 255, 255), (250, 243, 221), (3000,)])
def test_the_margin_of_a_page_keeps_its_value(photo, paper, tune):
    page = np.full((120, 150, len(paper)), paper, np.uint16 if max(paper) > 255 else np.uint8)
    margin = np.ones(page.shape[:2], bool)
    margin[21:98, 13:131] = False
    page[~margin] = photo[:77, :118, : len(paper)].reshape(-1, len(paper))
    assert (decode(encode(page, tune=tune))[margin] == paper).all()


def test_a_ragged_outline_is_coarsened_to_fit_its_budget():
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 200, (256, 256, 1), np.uint8)
    pixels[flat := gaussian_filter(rng.normal(size=(256, 256)), 14) > 0] = 222
    covered = []
    for budget in (120, 10**4):
        section = areas.choose_areas(pixels, None, budget, None)
        assert len(section) <= budget
        painted = areas.unpack_areas(section, pixels.shape, pixels.dtype).labels > 0
        assert not (painted & ~flat).any()
        covered.append(painted.sum() / flat.sum())
    assert 0.2 < covered[0] < 0.9 < covered[1]


@either_tune
@pytest.mark.usefixtures("_always_lossy")
@pytest.mark.parametrize("kind", ["ramp", "hills"])
def test_the_outermost_pixels_are_nearly_as_good_as_the_inner_ones(kind, tune):
    pixels = smooth(kind)
    for target in [*({"quality": quality} for quality in (0, 25, 50, 75, 90, 100)), {"bpp": 0.4}, {"psnr": 45}]:
        decoded = decode(data := encode(pixels, tune=tune, **target))
        inner = rms(decoded[8:-8, 8:-8], pixels[8:-8, 8:-8])
        assert all(rms(decoded[side], pixels[side]) <= 2 * inner for side in (0, -1, np.s_[:, 0], np.s_[:, -1]))
        assert 8 * len(data) <= target.get("bpp", 24) * 80 * 112


@pytest.mark.parametrize(
    ("quality", "tune", "saves"),
    [(75, "psnr", 4), (40, "perceptual", 4), pytest.param(50, "psnr", 40, marks=pytest.mark.slow)],
)
def test_saving_again_costs_next_to_nothing(photo, quality, tune, saves):
    first = data = encode(photo, quality=quality, tune=tune)
    for _ in range(saves):
        data = encode(decode(data), quality=quality, tune=tune)
    assert decibels(rms(decode(data), photo), rms(decode(first), photo)) < (0.15 if saves < 10 else 0.3)
    assert len(data) < 1.02 * len(first)


@either_tune
def test_only_a_decoded_picture_is_taken_for_one(photo, tune, monkeypatch):
    decoded, recognised = decode(encode(photo, quality=50, tune=tune)), []
    monkeypatch.setattr(lossy.LossyEncoder, "_again", lambda *_: recognised.append(quality) or b"")
    for pixels, quality in [(photo, 50), (decoded, 35), (decoded, 50), (decoded, 60), (decoded[3:, 1:], 50)]:
        encode(pixels, quality=quality, tune=tune)
    assert recognised == [50]


def test_the_perceptual_tune_spends_nothing_on_hidden_colour(photo):
    visible = np.hypot(*np.ogrid[-60:81, -90:100]) < 40
    pixels = np.dstack([photo, np.uint8(255) * visible])
    data = encode(pixels, tune="perceptual")
    assert data == encode(pixels * visible[..., None], tune="perceptual")
    assert len(data) < 1.2 * len(encode(pixels[20:100, 50:130, :3], tune="perceptual"))  # the square around it
    assert np.array_equal(decode(data)[..., 3], pixels[..., 3])
    decoded = decode(encode(pixels, tune="perceptual", psnr=36))
    assert 36 <= decibels(255, rms(decoded[visible, :3], photo[visible])) < 36.06
    assert rms(decode(encode(pixels))[~visible, :3], photo[~visible]) < 3  # the default tune keeps it
    assert not decode(encode(pixels * np.uint8([1, 1, 1, 0]), tune="perceptual")).any()


@pytest.mark.slow
def test_the_perceptual_tune_looks_better_at_the_same_size(tmp_path):
    photo = skimage.data.astronaut()[::2, ::2]  # the metric needs 256 pixels a side for its six scales
    metric, scores = pytest.importorskip("ssimulacra2").compute_ssimulacra2, []
    Image.fromarray(photo).save(tmp_path / "photo.png")
    for tune in ("psnr", "perceptual"):
        Image.fromarray(decode(encode(photo, bpp=1, tune=tune))).save(tmp_path / "decoded.png")
        scores.append(metric(tmp_path / "photo.png", tmp_path / "decoded.png"))
    assert scores[1] > scores[0] + 2.5
