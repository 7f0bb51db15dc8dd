"""Telling a raw Bayer frame from a grey image."""

import numpy as np
import pytest
import skimage.data

from qdwt.images.mosaic import from_planes, looks_like_bayer, to_planes

ROWS, COLUMNS = np.mgrid[:256, :256]


def noisy(image, sigma):
    return np.rint(image + np.random.default_rng(0).normal(0, sigma, image.shape))


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee"])
@pytest.mark.parametrize("gains", [(1, 1, 1), (0.5, 1, 0.7)])
def test_every_pattern_is_found_in_any_units(name, gains):
    photo = getattr(skimage.data, name)()[:256, :256] * np.array(gains)
    for pattern in [[0, 1], [1, 2]], [[1, 2], [0, 1]]:
        frame = photo[ROWS, COLUMNS, np.array(pattern)[ROWS % 2, COLUMNS % 2]]
        assert looks_like_bayer(noisy(frame, 0))
        assert looks_like_bayer(noisy(frame, 20)[1:] + 1000)
        assert looks_like_bayer(np.where(ROWS < 100, np.nan, noisy(frame, 5) * 1e-20))


@pytest.mark.parametrize("name", ["camera", "brick", "grass", "gravel", "text", "page", "checkerboard", "coins"])
def test_grey_images_are_no_mosaics(name):
    image = getattr(skimage.data, name)()
    for view in image, image[:32, :32], image[:100].repeat(2, 0).repeat(2, 1), image[:15]:
        assert not looks_like_bayer(view)
        assert not looks_like_bayer(noisy(view, 10))


def test_nor_are_stripes_ramps_and_blanks():
    ramps = [(ROWS + COLUMNS) // 2, ROWS * 0.1 + COLUMNS * 0.3]
    for image in noisy(50 * (ROWS % 2), 2), noisy(50 * (COLUMNS % 2), 2), *ramps, ROWS * 0, ROWS * np.nan:
        assert not looks_like_bayer(image)


@pytest.mark.parametrize("size", [(12, 12), (13, 17), (1, 1)])
@pytest.mark.parametrize("period", [(2, 2), (6, 6), (4, 2)])
def test_each_plane_has_one_colour(size, period):
    places = (ROWS % period[0] * period[1] + COLUMNS % period[1])[: size[0], : size[1], None]
    assert size == (1, 1) or (to_planes(places, period) == np.arange(period[0] * period[1])).all()
    frame = np.random.default_rng(0).random((*size, 1))
    np.testing.assert_array_equal(from_planes(to_planes(frame, period), period, size), frame)
