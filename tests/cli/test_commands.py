"""Each command as a user calls it."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
import torch
from PIL import Image, ImageCms, ImageOps
from skimage.metrics import peak_signal_noise_ratio as psnr

import qdwt
from qdwt import plot
from qdwt.banks.catalog import WAVELETS
from qdwt.cli import main
from qdwt.cli.arguments import parser
from qdwt.cli.device import choose_device

CLEAN = skimage.data.chelsea()[100:148, 150:214]
NOISY = (CLEAN + np.random.default_rng(0).normal(0, 20, CLEAN.shape)).clip(0, 255).round().astype(np.uint8)
ALPHA = np.random.default_rng(1).integers(0, 256, CLEAN.shape[:2], np.uint8)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(line):
    return main(line.split())


def python(*arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=600)


def pixels(path):
    return np.asarray(Image.open(path))


def save_sideways(path, array):
    exif = Image.Exif()
    exif[274], exif[271] = 6, "Maker"
    Image.fromarray(np.rot90(array)).save(path, exif=exif, icc_profile=SRGB)


@pytest.mark.parametrize(
    ("line", "status", "expected"),
    [
        ("--version", 0, f"qdwt {qdwt.__version__}"),
        ("denoise --help", 0, "--sigma S"),
        ("denoise in/bad.png -o out.png", 1, "qdwt: error: in/bad.png: not a PNG, JPEG, TIFF, WebP or BMP image"),
    ],
)
def test_help_and_bad_files_do_not_wait_for_torch(line, status, expected):
    Path("in/bad.png").write_text("words")
    result = python("-X", "importtime", "-m", "qdwt", *line.split())
    assert result.returncode == status
    assert expected in result.stdout + result.stderr
    assert not re.search(r"\btorch\b", result.stderr)
    assert len([line for line in result.stderr.splitlines() if not line.startswith("import time")]) == status


@pytest.mark.parametrize(
    "line",
    [
        "denoise a -o b --sigma -1",
        "denoise a -o b --sigma nan",
        "denoise a -o b --sig 1",
        "compress a -o b --bpp 1 --psnr 30",
        "compress a -o b --quality 101",
        "decompress a -o b --reduce 0.5",
        "",
    ],
)
def test_bad_usage_has_status_2(line):
    with pytest.raises(SystemExit, match="2"):
        run(line)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("denoise in -o out --device abacus", "cannot use the device 'abacus'"),
        ("denoise in -o out --weights none.safetensors", "none.safetensors"),
        ("denoise in/a.png -o out --max-pixels 1e3", "64x48 pixels is over the limit of 1,000"),
        ("compress in/a.png -o out.png", "end its name in .qdw"),
        ("compress in/a.png -o out --bpp 0.0001", "in/a.png: "),
        ("decompress in/a.png -o out", "in/a.png: "),
        ("info in/a.png", "in/a.png: "),
        ("show in -o out --wavelet hair", "unknown wavelet 'hair'"),
        ("bank orthonormal --size 30 30 -o out", "30"),
        ("bank haar -o out", "haar is separable"),
        ("demo none.png -o out", "none.png: No such file"),
    ],
)
def test_errors_take_one_line_and_write_nothing(line, expected, capsys):
    for name in "ab":
        Image.fromarray(CLEAN).save(f"in/{name}.png")
    assert run(line) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert expected in error
    assert not Path("out").exists()


@pytest.mark.parametrize("options", ["", "--sigma 20", "--sigma 20 --method shrinkage --device cpu"])
def test_denoise_cleans_the_colour_and_keeps_the_rest(options):
    save_sideways("in/a.PNG", np.dstack([NOISY, ALPHA]))
    tifffile.imwrite("in/b.tif", NOISY * np.uint16(257))
    Image.fromarray(NOISY[..., 1]).save("in/c.bmp")
    assert run(f"denoise in -o out {options}") == 0

    a, b, c = ImageOps.exif_transpose(Image.open("out/a.PNG")), tifffile.imread("out/b.tif"), pixels("out/c.bmp")
    assert (a.info["icc_profile"], a.getexif()[271]) == (SRGB, "Maker")
    np.testing.assert_array_equal(a.getchannel("A"), ALPHA)
    assert psnr(CLEAN, np.asarray(a)[..., :3]) > psnr(CLEAN, NOISY) + 4
    assert psnr(CLEAN[..., 1], c) > psnr(CLEAN, NOISY) + 4
    np.testing.assert_allclose(b / 257, np.asarray(a)[..., :3], atol=1.01)  # dithering moves a pixel by under 1
    assert abs(np.mean(b / 257 - np.asarray(a)[..., :3])) < 0.02  # sigma means the same at 16 bits
    assert (b % 257).any()


def test_each_image_of_a_batch_gets_its_own_sigma():
    Image.fromarray(NOISY).save("in/noisy.png")
    Image.fromarray(CLEAN).save("in/clean.png")
    assert run("denoise in -o out") == 0
    for name in ("noisy", "clean"):
        assert run(f"denoise in/{name}.png -o alone.png --overwrite") == 0
        np.testing.assert_allclose(pixels(f"out/{name}.png"), pixels("alone.png"), atol=1)


def test_sigma_zero_changes_nothing_and_losses_are_said(capsys):
    imagecodecs = pytest.importorskip("imagecodecs")
    deep = np.random.default_rng(0).integers(0, 2**16, (5, 7, 4), np.uint16)
    Path("in/a.png").write_bytes(imagecodecs.png_encode(deep))
    assert run("denoise in/a.png -o a.png --sigma 0") == run("denoise in/a.png -o a.jpg --sigma 0") == 0
    np.testing.assert_array_equal(imagecodecs.imread("a.png"), deep)
    assert "note: in/a.png: JPEG cannot hold: alpha (laid on white), 16 bits" in capsys.readouterr().err


def test_compress_info_and_decompress(capsys):
    save_sideways("in/a.png", np.dstack([CLEAN, ALPHA]))
    grey = CLEAN[..., 1] * np.uint16(257)
    tifffile.imwrite("in/b.tif", grey)
    assert run("compress in -o packed --psnr 38") == run("decompress packed -o out") == run("info packed") == 0

    a, b = ImageOps.exif_transpose(Image.open("out/a.png")), pixels("out/b.png")
    assert (a.info["icc_profile"], a.getexif()[271]) == (SRGB, "Maker")
    np.testing.assert_array_equal(a.getchannel("A"), ALPHA)
    assert 38 <= psnr(CLEAN, np.asarray(a)[..., :3]) < 39
    assert 38 <= psnr(grey, b) < 39
    first, second = capsys.readouterr().out.splitlines()
    assert first.startswith(f"packed/a.qdw: 64x48, 8-bit RGBA, {Path('packed/a.qdw').stat().st_size} bytes")
    assert first.endswith("colour profile, EXIF")
    assert "16-bit grey" in second

    assert run("decompress packed/b.qdw -o small.tif --reduce 2") == 0
    assert tifffile.imread("small.tif").shape == (12, 16)
    assert run("decompress packed/b.qdw -o large.png --max-pixels 100") == 1


def test_compress_passes_its_target_on_and_turns_cmyk_to_rgb(capsys):
    Image.fromarray(CLEAN).convert("CMYK").save("in/a.tif")
    assert run("compress in/a.tif -o a.qdw --quality 60") == run("compress in/a.tif -o b.qdw --bpp 2") == 0
    assert "CMYK (converted to RGB)" in capsys.readouterr().err
    assert psnr(CLEAN, qdwt.decode(Path("a.qdw").read_bytes())) > 28
    assert 1.8 < 8 * Path("b.qdw").stat().st_size / (48 * 64) <= 2


def test_calibration_survives_compression():
    tifffile.imwrite("a.tif", CLEAN[..., 1], imagej=True, resolution=((40, 13), (40, 13)), metadata={"unit": "um"})
    assert run("compress a.tif -o a.qdw") == run("decompress a.qdw -o b.tif") == 0
    with tifffile.TiffFile("b.tif") as file:
        assert (file.imagej_metadata["unit"], file.pages[0].tags["XResolution"].value) == ("um", (40, 13))


def test_decompress_follows_an_orientation_that_a_program_stored():
    exif = Image.Exif()
    exif[274] = 6
    Path("a.qdw").write_bytes(qdwt.encode(np.rot90(CLEAN), psnr=35, exif=exif.tobytes()))
    assert run("decompress a.qdw -o a.bmp") == 0
    assert psnr(CLEAN, pixels("a.bmp")) >= 35


THREE_COMMANDS = """
import os
from qdwt.cli import main, torchrun

def denoise(source, output):
    return main(f"denoise {source} -o {output} --sigma 0 --method shrinkage --overwrite".split())

torchrun._GRACE = 600  # however busy the machine is
statuses = [denoise("in/1.png", "one"), denoise("in", "in/out")]
if os.environ["RANK"] == "0":
    torchrun._GRACE = 0
    print(*statuses, denoise("in/out", "alone"))
"""


def test_under_torchrun_each_command_does_every_file_once_and_has_its_own_status():
    Path("script.py").write_text(THREE_COMMANDS)
    Path("in/0.png").write_text("not an image")
    for index in range(1, 8):
        Image.fromarray(NOISY[:, index:]).save(f"in/{index}.png")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}"
    result = python(*launch.split(), "script.py")
    assert (result.returncode, result.stdout) == (0, "0 1 0\n")
    assert re.findall("qdwt: 2 ranks: (.*)", result.stderr) == ["1 written", "7 written, 1 failed", "7 written"]
    for index in range(1, 8):
        np.testing.assert_array_equal(pixels(f"alone/{index}.png"), NOISY[:, index:])


def test_each_rank_takes_its_own_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(torch, "zeros", lambda *_, device: torch.ones(1))
    monkeypatch.setenv("LOCAL_RANK", "2")
    chosen = [str(choose_device(name)) for name in (None, "cuda", "cuda:1", "cpu")]
    assert chosen == ["cuda:2", "cuda:2", "cuda:1", "cpu"]


@pytest.mark.parametrize(
    ("wavelet", "mode"),
    [("orthonormal", None), ("complex", None), ("compact", "zero"), ("haar", None), ("compact-complex", "symmetric")],
)
def test_show_draws_the_coefficients_of_the_brightness(wavelet, mode):
    Image.fromarray(CLEAN).save("in/a.png")
    assert run(f"show in -o out --levels 2 --wavelet {wavelet}" + f" --mode {mode}" * bool(mode)) == 0
    coeffs = qdwt.QDWT(2, wavelet, mode=mode or "periodic")(torch.from_numpy(CLEAN.mean(2) / 255).float())
    np.testing.assert_allclose(pixels("out/a.png"), np.asarray(plot.coefficients(coeffs)), atol=1)


@pytest.mark.parametrize("wavelet", ["compact", "compact-complex"])
def test_bank_checks_the_compact_wavelets(wavelet, capsys):
    assert run(f"bank {wavelet} --size 16 24") == 0
    assert "1.0000 and 1.0000" in capsys.readouterr().out


def test_the_help_names_every_wavelet(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    with pytest.raises(SystemExit):
        run("show --help")
    assert set(WAVELETS) <= set(re.findall(r"[\w-]+", capsys.readouterr().out))


def test_bank_saves_what_it_checks_and_catches_a_broken_one(capsys):
    assert run("bank orthonormal --size 16 24 -o out") == run("bank --size 2 2 -o out") == 0
    assert capsys.readouterr().out.count("holds") == 4 + 3
    saved = qdwt.FilterBank.load("out/orthonormal-16x24.npz")
    np.testing.assert_array_equal(saved.analysis, qdwt.filter_bank("orthonormal", (16, 24)).analysis)
    assert Image.open("out/orthonormal-16x24.png").format == "PNG"
    qdwt.FilterBank(saved.analysis, 1.5 * saved.synthesis, saved.lattice).save("broken.npz")
    assert run("bank broken.npz") == 1
    assert re.search(r"identity summation +5.0e-01 +FAILS", capsys.readouterr().out)


def test_the_manual_names_every_flag():
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text("utf-8")
    (commands,) = (action.choices for action in parser()._actions if action.choices)
    flags = {flag for command in commands.values() for flag in re.findall(r"--[a-z-]+", command.format_usage())}
    assert flags - set(re.findall(r"--[a-z-]+", manual)) == set()
