"""What `compress` does with its options, and with pictures that .qdw does not suit."""

from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image

import qdwt
from qdwt.cli import main

PHOTO = skimage.data.chelsea()[100:148, 150:214]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def test_tune_and_lossless_reach_the_encoder(capsys):
    Image.fromarray(PHOTO).save("a.bmp")
    assert run("compress a.bmp -o a.qdw --tune perceptual --bpp 2") == run("compress a.bmp -o b.qdw --lossless") == 0
    assert Path("a.qdw").read_bytes() == qdwt.encode(PHOTO, tune="perceptual", bpp=2)
    assert run("decompress b.qdw -o b.png") == run("info b.qdw") == 0
    assert np.array_equal(Image.open("b.png"), PHOTO)
    printed = capsys.readouterr()
    assert "lossless" in printed.out
    assert "larger" not in printed.err


def test_an_output_larger_than_its_input_gets_a_note(capsys):
    Image.fromarray(PHOTO).save("a.jpg", quality=30)
    assert run("compress a.jpg -o a.qdw --lossless") == 0
    sizes = Path("a.qdw").stat().st_size, Path("a.jpg").stat().st_size
    assert "larger than its input: {} bytes against {}".format(*sizes) in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_float_and_signed_samples_are_refused_with_the_remedy(dtype, capsys):
    tifffile.imwrite("a.tif", PHOTO[..., 0].astype(dtype) - 100)
    assert run("compress a.tif -o a.qdw") == 1
    message = capsys.readouterr().err
    assert dtype in message
    assert "convert them to unsigned integers" in message
    assert not Path("a.qdw").exists()


def test_the_other_planes_of_a_stack_are_not_dropped_in_silence(capsys):
    tifffile.imwrite("a.tif", np.stack([PHOTO[..., 0]] * 5), imagej=True)
    run("compress a.tif -o a.qdw")
    assert "first of 5" in capsys.readouterr().err
