import numpy as np
import pytest
import torch

from datasets.synthetic import grating
from qdwt.banks import filter_bank
from qdwt.plot import draw_bands, draw_bank, draw_directions, sheet, shrink
from qdwt.transform import decompose


def tiles(page, rows, columns):
    """The middles of the pictures on a sheet, which no caption reaches."""
    cells = [np.array_split(row, columns, axis=1) for row in np.array_split(page.astype(float), rows)]
    return [[cell[40:-20, 20:-20] for cell in row] for row in cells]


def bands_of(image):
    return [band.numpy() for band in decompose(torch.as_tensor(image, dtype=torch.float32), levels=2).bands]


def test_a_sheet_keeps_its_pictures_pixel_for_pixel():
    grey, colour = np.full((30, 40, 1), 77, np.uint8), np.full((20, 40, 3), (1, 2, 3), np.uint8)
    page = sheet([[("a", grey), ("b", colour)], [("c", grey)]])
    assert (page == (1, 2, 3)).all(-1).sum() == 20 * 40
    assert (page[24:54, 8:48] == 77).all()


@pytest.mark.parametrize(("frequency", "band", "hue"), [((3, 0), 1, (255, 76, 76)), ((0, 3), 4, (76, 255, 255))])
def test_a_grating_lights_its_own_band(frequency, band, hue):
    bands = bands_of(grating((64, 64), np.multiply(frequency, np.pi / 4)))
    brightness = np.array([[tile.mean() for tile in row] for row in tiles(draw_bands(bands, (64, 64)), 2, 6)])
    assert brightness[0].argmax() == band
    assert np.sort(brightness[0])[-2] < 0.1 * brightness[0].max()
    np.testing.assert_allclose(draw_directions(bands[:1], (64, 64)).max((0, 1)), hue, atol=2)


def test_a_flat_image_is_drawn_dark():
    assert draw_directions(bands_of(np.full((9, 20), 0.7)), (9, 20)).max() == 0


def test_a_bank_is_drawn_centred():
    filters, wavelets = tiles(draw_bank(filter_bank("frame", (128, 128))), 2, 7)
    assert [round(tile[112, 112, 0] / 255) for tile in filters] == [1, 0, 0, 0, 0, 0, 0]
    assert wavelets[0][112, 112, 0] > 240
    assert abs(wavelets[0][:20] - 128).max() < 10


def test_shrinking_keeps_proportions_and_brightness():
    small = shrink(np.full((3, 10, 1000), 0.25, np.float32), 50)
    np.testing.assert_allclose(small, np.full((3, 1, 50), 0.25), strict=False, rtol=1e-6)
    assert small.shape == (3, 1, 50)
