"""`qdwt denoise` and `qdwt show` on scientific files and on the formats that are only read."""

import operator
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
import torch
from PIL import Image

import qdwt
from qdwt.cli import main
from qdwt.cli.denoise.stacks import with_neighbours
from qdwt.cli.show import visible_planes
from qdwt.images import Picture, from_values, to_values

CLEAN = skimage.data.camera()[100:148, 200:264].astype(np.float32)
NOISE = np.random.default_rng(0).normal(0, 15, (6, *CLEAN.shape)).astype(np.float32)
NO_DATA = [(42113, "s", 0, "-9999")]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def error(result, clean):
    return np.sqrt(np.mean((result.astype(float) - clean) ** 2))


@pytest.mark.parametrize(("dtype", "scale"), [("f4", 3), ("f4", 1e-12), ("f8", 3), ("i2", 30), ("i4", 1e5)])
@pytest.mark.parametrize("told", [False, True])
def test_samples_keep_their_type_and_range_and_sigma_is_in_their_units(dtype, scale, told):
    clean, noisy = scale * (CLEAN - 100), (scale * (CLEAN - 100 + NOISE[0])).astype(dtype)
    tifffile.imwrite("in.tif", noisy)
    assert run("denoise in.tif -o out.tif" + f" --sigma {15 * scale}" * told) == 0
    result = tifffile.imread("out.tif")
    assert result.dtype == dtype
    assert error(result, clean) < 0.65 * error(noisy, clean)
    expected = qdwt.denoise(torch.from_numpy(noisy.astype(np.result_type(dtype, "f4"))), 15 * scale if told else None)
    np.testing.assert_allclose(result, expected, atol=0.05 * scale)


@pytest.mark.parametrize(("dtype", "marks"), [("f4", [np.nan, np.inf, -9999]), ("i2", [-9999] * 3)])
def test_missing_pixels_come_back_and_their_neighbours_are_cleaned(dtype, marks):
    noisy, known = (CLEAN + NOISE[0]).astype(dtype), np.ones(CLEAN.shape, bool)
    for place, mark in zip([np.s_[5, 5], np.s_[30, 9], np.s_[:20, 40:]], marks, strict=True):
        noisy[place], known[place] = mark, False
    tifffile.imwrite("in.tif", noisy, extratags=NO_DATA)
    assert run("denoise in.tif -o out.tif") == 0
    result = tifffile.imread("out.tif")
    np.testing.assert_array_equal(result[~known], noisy[~known])
    assert error(result[known], CLEAN[known]) < 0.65 * 15


def test_each_plane_and_each_band_is_cleaned_as_if_it_stood_alone():
    planes = CLEAN + NOISE * np.linspace(0.5, 2, 6, dtype=np.float32)[:, None, None]
    Path("in").mkdir()
    tifffile.imwrite("in/stack.tif", planes.reshape(2, 3, *CLEAN.shape), imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("in/bands.tif", planes, photometric="minisblack", planarconfig="separate")
    assert run("denoise in -o out --method shrinkage") == 0
    alone = np.stack([qdwt.denoise(torch.from_numpy(plane), method="shrinkage") for plane in planes])
    np.testing.assert_allclose(tifffile.imread("out/stack.tif"), alone.reshape(2, 3, *CLEAN.shape), atol=0.01)
    np.testing.assert_allclose(tifffile.imread("out/bands.tif"), alone, atol=0.01)


@pytest.mark.parametrize("axes", ["ZCYX", "CZYX"])
def test_across_planes_mixes_planes_and_not_channels(axes):
    planes = CLEAN[:16, :24] + np.random.default_rng(0).normal(0, 15, (11, 2, 16, 24)).astype(np.float32)
    depth = axes.index("Z")
    tifffile.imwrite("in.ome.tif", np.moveaxis(planes, 0, depth), metadata={"axes": axes}, photometric="minisblack")
    assert run("denoise in.ome.tif -o out.ome.tif --across-planes") == 0
    expected = np.stack([qdwt.denoise(planes[:, channel], across=0) for channel in range(2)], axis=1)
    np.testing.assert_allclose(np.moveaxis(tifffile.imread("out.ome.tif"), depth, 0), expected, atol=0.01)


def test_across_planes_reads_only_a_few_planes_ahead():
    source, count = iter(range(100)), 0
    for count, plane in enumerate(with_neighbours(source, [0] * 100, lambda held, kept: held[kept.start : kept.stop])):
        assert plane == count
        assert 100 - operator.length_hint(source) <= count + 6
    assert count == 99
    assert list(with_neighbours(iter("a"), [0] * 9, lambda held, kept: held[kept.start : kept.stop])) == ["a"]


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("i2", 1), ("i8", 1)])
def test_rounding_keeps_local_means_and_whole_numbers(dtype, white):
    source, levels = np.zeros((320, 64, 3), dtype), np.linspace(0, 3, 320)[:, None] * np.ones((3, 1, 64))
    samples = from_values(levels / white, source)
    assert (samples == samples[..., :1]).all()
    np.testing.assert_array_equal(samples, from_values(levels / white, source))
    errors = samples[..., 0] - levels[0]
    assert abs(errors.mean(1)).max() < 0.05
    assert abs(errors.reshape(20, 16, 4, 16).mean((1, 3))).max() < 0.03
    limits = np.iinfo(dtype)
    whole = np.random.default_rng(0).integers(limits.min, limits.max, source.shape, dtype, endpoint=True)
    np.testing.assert_array_equal(from_values(to_values(whole), whole), whole)


def test_strength_reaches_the_denoiser():
    tifffile.imwrite("in.tif", noisy := CLEAN + NOISE[0])
    assert run("denoise in.tif -o none.tif --strength 0") == run("denoise in.tif -o half.tif --strength 0.5") == 0
    np.testing.assert_array_equal(tifffile.imread("none.tif"), noisy)
    expected = qdwt.denoise(torch.from_numpy(noisy), strength=0.5)
    np.testing.assert_allclose(tifffile.imread("half.tif"), expected, atol=0.01)


def test_avif_stays_avif_and_gif_becomes_png(capsys):
    Path("in").mkdir()
    noisy = Image.fromarray((CLEAN + NOISE[0]).clip(0, 255).astype(np.uint8))
    noisy.save("in/a.avif", quality=95)
    noisy.save("in/b.gif")
    Path("in/c.txt").touch()
    assert run("denoise in -o out --sigma 15") == 0
    note, *_, summary = (
        capsys.readouterr().err.splitlines()
    )  # an older Pillow reads a grey AVIF as RGB, and adds a line
    assert note == "qdwt: note: in/b.gif: its format cannot be written, so the result is b.png"
    assert summary == "qdwt: 2 written, 1 passed over (1 .txt)"
    for name, format in [("a.avif", "AVIF"), ("b.png", "PNG")]:
        assert Image.open(f"out/{name}").format == format
        assert error(np.asarray(Image.open(f"out/{name}").convert("L")), CLEAN) < 0.65 * 15


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_show_stretches_any_range_and_fills_holes(scale):
    samples = np.linspace(-scale, scale, 100, dtype=np.float32).repeat(100).reshape(100, 100, 1)
    samples[0, 0], samples[50, 50], samples[70, 70], samples[20, 20] = 1e30, np.nan, -np.inf, -9999
    planes, _ = visible_planes(Picture(colour=samples, missing=-9999), longest=100)
    np.testing.assert_allclose(planes[0, :, 1:].T, np.tile(np.linspace(0, 1, 100), (99, 1)), atol=0.011)
    small, _ = visible_planes(Picture(colour=samples[:, 1:], missing=-9999), longest=10)
    np.testing.assert_allclose(small[0, :, 5], np.linspace(0.05, 0.95, 10), atol=0.02)


@pytest.mark.parametrize("value", [np.nan, 7])
def test_show_takes_a_blank_stack(value, capsys):
    tifffile.imwrite(
        "in.tif", np.full((5, 9, 9, 2), value, np.float32), photometric="minisblack", planarconfig="contig"
    )
    assert run("show in.tif -o out.png") == 0
    assert "only the first of 5 frames is used; left out 1 of its channels" in capsys.readouterr().err


WITHOUT_THE_CODECS_LIBRARIES = """
import sys
sys.modules.update(imagecodecs=None, constriction=None)
from qdwt.cli import main
sys.exit(main("denoise in -o out --sigma 0".split()) or main("show in -o shown".split()))
"""


def test_denoise_and_show_need_neither_imagecodecs_nor_constriction():
    Path("in").mkdir()
    grey = CLEAN.astype(np.uint8)
    Image.fromarray(grey).save("in/a.png")
    tifffile.imwrite("in/b.tif", CLEAN, compression="lzw")
    tifffile.imwrite("in/c.tif", np.dstack([grey * np.uint16(255)] * 3), compression="zlib", predictor=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", WITHOUT_THE_CODECS_LIBRARIES], env=environment, check=True)
    np.testing.assert_array_equal(Image.open("out/a.png"), grey)
    for name in ("b.tif", "c.tif"):
        np.testing.assert_array_equal(tifffile.imread(f"out/{name}"), tifffile.imread(f"in/{name}"))
    assert sorted(os.listdir("shown")) == ["a.png", "b.png", "c.png"]
