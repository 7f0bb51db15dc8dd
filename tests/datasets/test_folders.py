import numpy as np
import pytest
from PIL import Image

from datasets.folders import load_folder


def test_finds_images_in_order_and_ignores_the_rest(tmp_path):
    (tmp_path / "a").mkdir()
    Image.new("RGB", (5, 4), (255, 0, 0)).save(tmp_path / "b.PNG")
    Image.new("L", (3, 2), 7).save(tmp_path / "a" / "z.bmp")
    (tmp_path / "notes.txt").write_text("no image")
    (tmp_path / "._b.png").write_text("no image")
    colour, grey = load_folder(tmp_path), load_folder(tmp_path, grey=True)
    assert list(colour) == ["a/z.bmp", "b.PNG"]
    np.testing.assert_array_equal(colour["a/z.bmp"], np.full((2, 3, 3), 7, np.uint8), strict=True)
    np.testing.assert_array_equal(grey["b.PNG"], np.full((4, 5), round(0.299 * 255), np.uint8), strict=True)


def test_sixteen_bits_are_scaled_not_clipped(tmp_path):
    Image.fromarray(np.array([[0, 100 * 257, 65535]], np.uint16)).save(tmp_path / "deep.png")
    assert load_folder(tmp_path, grey=True)["deep.png"].tolist() == [[0, 100, 255]]


def test_missing_and_empty_folders_are_refused(tmp_path):
    with pytest.raises(ValueError, match="is not a folder"):
        load_folder(tmp_path / "missing")
    with pytest.raises(ValueError, match="holds no images"):
        load_folder(tmp_path)
