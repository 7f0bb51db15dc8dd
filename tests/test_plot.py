import colorsys
import io

import numpy as np
import pytest
import torch
from PIL import Image

from datasets.synthetic import grating
from qdwt import FilterBank, decompose, filter_bank, plot
from qdwt.banks import ComplexFrame, region
from qdwt.banks.geometry import grid
from qdwt.plot.sheets import sheet, shrink

TWELVE = ComplexFrame(directions=12)


def tiles(page, height, width):
    """The pictures on a sheet, as (rows, columns, height, width, 3) in [0, 1]."""
    cells = np.asarray(page)[:-8, 8:] / 255
    cells = cells.reshape(-1, height + 24, cells.shape[1] // (width + 8), width + 8, 3)
    return cells[:, 24:, :, :width].swapaxes(1, 2)


def stripes(frequency):
    return torch.as_tensor(grating((64, 64), np.multiply(frequency, np.pi / 32)), dtype=torch.float32)


def test_a_sheet_keeps_its_pictures_pixel_for_pixel():
    grey, colour = np.full((30, 40, 1), 77, np.uint8), np.full((20, 40, 3), (1, 2, 3), np.uint8)
    page = sheet([[("a", grey), ("b", colour)], [("c", grey)]])
    assert (page[24:44, 56:96] == (1, 2, 3)).all()
    assert (page[24:54, 8:48] == 77).all()
    assert (page[78:108, 8:48] == 77).all()


def test_shrinking_keeps_proportions_and_brightness():
    small = shrink(np.full((3, 10, 1000), 0.25, np.float32), 50)
    assert (small.shape, small.dtype) == ((3, 1, 50), np.float32)
    np.testing.assert_allclose(small, 0.25, rtol=1e-6)


@pytest.mark.parametrize(
    ("wavelet", "frequency", "band", "angle"),
    [
        ("frame", (24, 0), 1, 0),
        ("orthonormal", (0, 24), 4, 90),
        ("complex", (-24, 15), 2, 146.3),
        ("compact-complex", (24, 15), 0, 33.7),
        ("compact", (0, 26), 4, 90),
        (TWELVE, (10, 24), 10, 67.5),
    ],
)
def test_a_grating_lights_its_own_band_in_its_own_hue(wavelet, frequency, band, angle):
    coeffs, hue = decompose(stripes(frequency), 1, wavelet), colorsys.hsv_to_rgb(angle / 180, 0.7, 1)
    bands = tiles(plot.coefficients(coeffs), 256, 256)[:-1].reshape(-1, 256, 256, 3)
    np.testing.assert_allclose(bands[band].max((0, 1)), hue, atol=0.01)
    assert np.delete(bands, band, 0).max() < (0.1 if wavelet in ("frame", "orthonormal", "complex") else 0.55)
    np.testing.assert_allclose(np.asarray(plot.directions(coeffs)).max((0, 1)) / 255, hue, atol=0.05)


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("mode", ["periodic", "symmetric", "zero"])
@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("wavelet", ["complex", "compact-complex"])
def test_a_dot_is_drawn_where_it_is(wavelet, level, mode, decimate):
    x = torch.zeros(3, 61, 90)
    x[1, 22, 51] = 1
    coeffs = decompose(x, 3, wavelet, mode=mode, decimate=decimate)
    picture = np.asarray(plot.directions(coeffs.select(levels=level))).max(-1)
    assert picture.shape == (61, 90)
    np.testing.assert_allclose(np.argwhere(picture > 0.7 * picture.max()).mean(0), (22, 51), atol=0.6)


def test_the_lowpass_comes_last_without_its_padding():
    x = torch.linspace(0, 1, 256).expand(128, 256)
    lowpass = tiles(plot.coefficients(decompose(x, 2, mode="symmetric")), 128, 256)[2, 0]
    np.testing.assert_allclose(lowpass[..., 0], x, atol=0.01)


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("mode", ["periodic", "symmetric", "zero"])
@pytest.mark.parametrize("wavelet", ["compact", "compact-complex", ["compact-complex", "compact"], "coif1"], ids=str)
def test_a_compact_lowpass_is_drawn_in_its_place(wavelet, mode, decimate):
    rows, columns = torch.meshgrid(torch.arange(101), torch.arange(256), indexing="ij")
    blob = torch.exp(-((rows - 41) ** 2 + (columns - 170) ** 2) / 200)
    lowpass = tiles(plot.coefficients(decompose(blob, 2, wavelet, mode=mode, decimate=decimate)), 101, 256)[2, 0]
    np.testing.assert_allclose(np.argwhere(lowpass[..., 0] > 0.5).mean(0), (41, 170), atol=0.2)


def test_the_picture_depends_on_neither_scale_nor_kind_of_tensor():
    x = stripes((20, 5))
    expected = np.asarray(plot.directions(decompose(x, 1)))
    for same in (1e-20 * x, 1e30 * x.double(), 1j * x, x.expand(1, 2, 64, 64), x.clone().requires_grad_()):
        np.testing.assert_allclose(plot.directions(decompose(same, 1)), expected.astype(int), atol=1)


@pytest.mark.parametrize("value", [0.0, 0.7])
def test_a_flat_image_is_drawn_dark(value):
    assert np.max(plot.directions(decompose(torch.full((9, 20), value), 2))) <= 1


def test_the_filters_of_the_sharp_basis_are_its_regions():
    (drawn,) = tiles(plot.filters(filter_bank("shannon", (160, 160))), 160, 160)[..., 0]
    regions = np.fft.fftshift(region(*grid((160, 160))))
    assert (drawn.argmax(0) == regions).mean() > 0.98
    assert np.isin(drawn, (0, 1)).mean() > 0.999


def test_a_known_wavelet_is_drawn_centred():
    """Three steps make the linear spline's filter a hat with a radius of 8 samples, of the 48 that are shown."""
    w1, w2 = grid((64, 96))
    spline = np.broadcast_to((np.cos(w1 / 2) * np.cos(w2 / 2)) ** 2, (7, 64, 96))
    bank = FilterBank(np.zeros((7, 64, 96)), spline, "dyadic")
    hat = np.maximum(1 - abs((np.arange(160) + 0.5) * 0.3 - 24.5) / 8, 0)
    drawn = tiles(plot.wavelets(bank, side="synthesis"), 160, 160)[0, 0, ..., 0]
    np.testing.assert_allclose(drawn, (1 + np.outer(hat, hat)) / 2, atol=0.02)
    np.testing.assert_allclose(tiles(plot.wavelets(bank), 160, 160), 0.5, atol=0.01)


@pytest.mark.parametrize("level", [0, 1])
def test_the_subbands_of_a_lopsided_wavelet_are_drawn_where_the_dot_is(level, mode):
    x = torch.zeros(61, 90)
    x[22, 51] = 1
    picture = np.asarray(plot.directions(decompose(x, 2, "db6", mode=mode, decimate=False).select(levels=level)))
    np.testing.assert_allclose(np.argwhere(picture.max(-1) > 128).mean(0), (22, 51), atol=1)


def test_haars_filters_are_cosines_and_sines():
    half_angle = ((np.arange(160) + 0.5) / 160 - 0.5) * np.pi
    low, high = np.cos(half_angle), abs(np.sin(half_angle))
    expected = [np.outer(rows, columns) for columns in (low, high) for rows in (low, high)]
    np.testing.assert_allclose(tiles(plot.filters("haar"), 160, 160)[0, ..., 0], expected, atol=0.03)


def test_complex_wavelets_show_both_parts_and_their_magnitude():
    real, imaginary, magnitude = tiles(plot.wavelets(TWELVE), 160, 160)[:, 1:, ..., 0].reshape(3, 12, 160, 160)
    np.testing.assert_allclose(np.hypot(2 * real - 1, 2 * imaginary - 1), magnitude, atol=0.06)
    assert real[:, 81, 81].min() > 0.98
    assert abs(imaginary[:, 81, 81] - 0.5).max() < 0.05 < 0.3 < np.ptp(imaginary, (1, 2)).min()


def test_a_notebook_gets_the_same_pixels():
    picture = plot.filters("frame")
    np.testing.assert_array_equal(Image.open(io.BytesIO(picture._repr_png_())), picture)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: plot.coefficients(torch.rand(8, 8)), TypeError, "decompose.*got Tensor"),
        (lambda: plot.directions(decompose(torch.rand(2, 3, 8, 8))), ValueError, r"\(2, 3, 8, 8\).*x\[0\]"),
        (lambda: plot.directions(decompose(torch.full((8, 8), torch.nan))), ValueError, "finite"),
        (lambda: plot.filters("frame", side="dual"), ValueError, "side"),
        (lambda: plot.wavelets("morlet"), ValueError, "'morlet'"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("size", [(1, 1), (1, 40), (3, 2)])
@pytest.mark.parametrize("mode", ["periodic", "symmetric"])
def test_the_smallest_images_can_be_drawn(size, wavelet, mode):
    coeffs = decompose(torch.full(size, 0.5), 3, wavelet, mode=mode)
    assert plot.directions(coeffs).size == size[::-1]
    assert np.asarray(plot.coefficients(coeffs))[-9, 8].tolist() == [255] * 3
