import numpy as np
import pytest

from datasets.synthetic import dead_leaves, grating, zone_plate


def peak(image):
    """The strongest frequency with ω2 >= 0, in cycles per image."""
    spectrum = abs(np.fft.rfft2(image - image.mean()))
    return np.unravel_index(spectrum.argmax(), spectrum.shape)


def test_grating_has_its_frequency_rows_first():
    assert peak(grating((32, 48), (2 * np.pi * 3 / 32, 2 * np.pi * 10 / 48), phase=1)) == (3, 10)


def test_zone_plate_maps_the_frequency_square():
    row, column = 256 + 64, 512 + 256  # a quarter and a half of the way to the edges: (π/4, π/2)
    assert peak(zone_plate((512, 1024))[row - 8 : row + 8, column - 8 : column + 8]) == (2, 4)


@pytest.mark.parametrize("size", [(1, 1), (25, 31)])
def test_dead_leaves_are_seeded_and_in_range(size):
    image = dead_leaves(size, seed=3, striped=0.5)
    assert image.shape == (*size, 3)
    assert 0 <= image.min() <= image.max() <= 1
    np.testing.assert_array_equal(image.mean(-1), dead_leaves(size, seed=3, striped=0.5, grey=True))
    assert not np.array_equal(image, dead_leaves(size, seed=4, striped=0.5))


def test_dead_leaves_have_the_sparse_gradients_of_photographs():
    steps = np.diff(dead_leaves((96, 96), grey=True))
    assert (steps**4).mean() / (steps**2).mean() ** 2 > 6  # the kurtosis of a Gaussian is 3
