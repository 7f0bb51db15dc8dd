"""`qdwt denoise` on stains, raw mosaics, bands and halftones, and with one noise model for many files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image

import qdwt
from qdwt.cli import main
from qdwt.denoising import NoiseModel
from qdwt.images import read_picture, write_picture
from qdwt.images.samples import change_depth

PHOTO = skimage.data.astronaut()[100:164, 200:264].astype(np.float32)
GREYS = np.stack([getattr(skimage.data, name)()[100:164, 200:264] for name in ("camera", "coins", "grass")], -1)
CFA = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(line):
    return main(f"denoise {line} --overwrite --device cpu".split())


def noisy(clean, sigma=10):
    return (clean + sigma * np.random.default_rng(0).normal(size=clean.shape)).astype(np.float32)


def denoised(pixels, *args, **options):
    return np.moveaxis(qdwt.denoise(np.moveaxis(pixels, -1, 0).copy(), *args, **options), 0, -1)


def photons(shape, gain, seed=0):
    """A ramp as a camera with this gain, a read noise of 3 and an offset of 100 records it."""
    rng, ramp = np.random.default_rng(seed), np.broadcast_to(np.linspace(50, 2000, shape[-1]), shape)
    return np.rint(gain * rng.poisson(ramp / gain) + rng.normal(100, 3, shape)).astype(np.uint16)


def test_stains_are_told_from_photographs_and_the_command_says_which(capsys):
    stains, photo = noisy(GREYS * [20, 1, 0.2], np.array([60, 10, 3])), noisy(PHOTO)
    tifffile.imwrite("in/stains.tif", stains, photometric="rgb")
    tifffile.imwrite("in/photo.tif", photo, photometric="rgb")
    assert run("in -o out") == 0
    note, remark, _ = capsys.readouterr().err.splitlines()
    assert ("stains.tif" in note, "separately" in note, remark) == (True, True, "qdwt: 1 file denoised as RGB colour")
    np.testing.assert_allclose(tifffile.imread("out/stains.tif"), denoised(stains, separate_channels=True), atol=0.05)
    np.testing.assert_allclose(tifffile.imread("out/photo.tif"), denoised(photo, separate_channels=False), atol=0.05)


@pytest.mark.parametrize(
    ("flags", "options", "said"),
    [
        ("--separate-channels", {"separate_channels": True}, "denoised separately"),
        ("--no-separate-channels --strength 0 --colour-strength 1", {"strength": (0, 1)}, "as RGB"),
        ("--separate-channels --colour-strength 0", {"separate_channels": True}, "--colour-strength does not apply"),
    ],
)
def test_the_flags_on_colour_reach_the_denoiser(flags, options, said, capsys):
    tifffile.imwrite("in.tif", photo := noisy(PHOTO), photometric="rgb")
    assert run(f"in.tif -o out.tif --sigma 10 {flags}") == 0
    assert said in capsys.readouterr().err
    expected = denoised(photo, 10, **{"separate_channels": False} | options)
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=0.05)


@pytest.mark.parametrize("kind", ["untagged", "cfa", "fits", "told"])
def test_a_raw_frame_is_denoised_as_its_four_planes(kind, capsys):
    gains = np.tile([[0.5, 1], [1, 0.3]], (32, 32)) if kind == "untagged" else 1
    frame, name, read = noisy(PHOTO[..., 1] * gains), "a.tif", tifffile.imread
    if kind == "fits":
        fits = pytest.importorskip("astropy.io.fits")
        name, read = "a.fits", fits.getdata
        fits.writeto(f"in/{name}", frame, fits.Header({"BAYERPAT": "RGGB"}))
    else:
        tifffile.imwrite(f"in/{name}", frame, **{"photometric": "cfa", "extratags": CFA} if kind == "cfa" else {})
    assert run("in -o out --sigma 10" + " --bayer" * (kind == "told")) == 0
    assert "Bayer mosaic, so its 4 colour planes were denoised apart" in capsys.readouterr().err
    for row, column in np.ndindex(2, 2):
        expected = qdwt.denoise(frame[row::2, column::2].copy(), 10)
        np.testing.assert_allclose(read(f"out/{name}")[row::2, column::2], expected, atol=0.05)
    if kind == "cfa":
        with tifffile.TiffFile("out/a.tif") as file:
            assert (file.pages[0].photometric, bytes(file.pages[0].tags[33422].value)) == (32803, bytes([0, 1, 1, 2]))
        assert main(["compress", "in", "-o", "packed"]) == 1
    assert run("in -o out --sigma 10 --no-bayer") == 0
    np.testing.assert_allclose(read(f"out/{name}"), qdwt.denoise(frame, 10), atol=0.05)


def test_across_planes_uses_the_bands_of_a_page_or_says_that_it_cannot(capsys):
    bands = noisy(PHOTO[:32, :32, 1:2] * np.linspace(0.8, 1.2, 6))
    tifffile.imwrite("in/bands.tif", bands, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite("in/grey.tif", bands[..., 0])
    tifffile.imwrite("in/stains.tif", np.moveaxis(bands, -1, 0)[:2], imagej=True, metadata={"axes": "CYX"})
    assert run("in -o out --across-planes --sigma 10") == 0
    np.testing.assert_allclose(tifffile.imread("out/bands.tif"), denoised(bands, 10, across=0), atol=0.05)
    idle = [line.split(": ")[2] for line in capsys.readouterr().err.splitlines() if "nothing to act on" in line]
    assert sorted(idle) == ["in/grey.tif", "in/stains.tif"]


def test_samples_of_under_eight_bits_are_copied_with_the_reason(capsys):
    halftone = Image.fromarray(GREYS[..., 0]).convert("1")
    for suffix in ("tif", "png", "bmp"):
        halftone.save(f"in/halftone.{suffix}")
    inks = Image.fromarray(np.asarray(halftone).astype(np.uint8))
    inks.putpalette([0, 0, 80, 255, 250, 200])
    inks.save("in/inks.png")
    halftone.save("in/pages.tif", save_all=True, append_images=[Image.fromarray(GREYS[..., 2])])
    assert run("in -o out --sigma 20") == 0
    assert capsys.readouterr().err.count("copied unchanged: with samples of 1 bit") == 5
    for path in Path("in").iterdir():
        np.testing.assert_array_equal(Image.open(f"out/{path.name}").convert("RGB"), Image.open(path).convert("RGB"))
    assert tifffile.imread("out/pages.tif", key=1).std() < 0.95 * GREYS[..., 2].std()


def test_one_model_is_saved_for_a_folder_and_applied_again(capsys):
    for seed, name in enumerate("ab"):
        tifffile.imwrite(f"in/{name}.tif", photons((96, 128), gain=4, seed=seed))
    Path("in/bad.tif").write_text("words")
    assert run("in -o first --save-noise models/camera.json") == 1
    noise = NoiseModel.load("models/camera.json")
    levels = np.array([600.0, 1600.0])
    np.testing.assert_allclose(noise.sigma(levels), np.sqrt(4 * (levels - 100) + 9), rtol=0.12)
    assert run("in/b.tif -o again.tif --noise models/camera.json") == 0
    np.testing.assert_allclose(tifffile.imread("again.tif"), tifffile.imread("first/b.tif"), atol=1)
    expected = qdwt.denoise(tifffile.imread("in/b.tif").astype(np.float32), noise=noise)
    np.testing.assert_allclose(tifffile.imread("again.tif"), expected, atol=1.1)

    capsys.readouterr()
    main(["denoise", "in", "-o", "first", "--save-noise", "models/camera.json"])  # as after an interruption
    assert "2 skipped" in capsys.readouterr().err
    assert main(["denoise", "in/a.tif", "-o", "other", "--save-noise", "models/camera.json"]) == 1
    assert "exists with other contents" in capsys.readouterr().err


def test_each_channel_of_a_hyperstack_has_its_own_curve():
    stack = np.stack([photons((2, 64, 128), gain, seed=gain) for gain in (1, 9)], axis=1)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    assert run("in.tif -o out.tif --save-noise noise.json") == 0
    noise = NoiseModel.load("noise.json")
    sigmas = [noise.sigma(np.array(1000.0), channel=channel) for channel in range(2)]
    np.testing.assert_allclose(sigmas, [30, 90], rtol=0.12)
    np.testing.assert_allclose(tifffile.imread("out.tif"), qdwt.denoise(stack.astype("f4"), noise=noise), atol=1.1)


@pytest.mark.parametrize("suffix", ["tif", "fits"])
def test_a_model_is_in_the_units_of_the_file(suffix):
    """Samples of 12 bits are stretched over 16 in memory, and those of FITS are floats."""
    frame = photons((64, 128), gain=4)
    if suffix == "tif":
        write_picture("in.tif", twelve_bits(frame))
    else:
        pytest.importorskip("astropy.io.fits").writeto("in.fits", frame)
    (noise := NoiseModel.poisson_gaussian(gain=4, read_noise=3, offset=100)).save("noise.json")
    assert run(f"in.{suffix} -o out.{suffix} --noise noise.json") == 0
    result = read_picture(f"out.{suffix}").colour[..., 0] * (4095 / 65535 if suffix == "tif" else 1)
    np.testing.assert_allclose(result, qdwt.denoise(frame.astype(np.float32), noise=noise), atol=1.2)


def twelve_bits(frame):
    pytest.importorskip("imagecodecs")
    tifffile.imwrite("plain.tif", frame)
    return replace(read_picture("plain.tif"), colour=change_depth(frame, 12, 16)[..., None], packed_bits=12)


def test_a_model_that_does_not_fit_is_refused(capsys):
    frame = photons((64, 64), gain=4)
    qdwt.denoising.estimate_noise(frame.astype(np.float32), units="uint16").save("noise.json")
    tifffile.imwrite("in/colour.tif", np.dstack([frame] * 3))
    tifffile.imwrite("in/bytes.tif", (frame // 16).astype(np.uint8))
    tifffile.imwrite("in/scaled.tif", frame / np.float32(65535))
    assert run("in -o out --noise noise.json") == 1
    in_bytes, in_colour, scaled, summary = capsys.readouterr().err.splitlines()
    assert ("uint8" in in_bytes, "for 1 channel, and this file has 3" in in_colour) == (True, True)
    assert ("scaled.tif" in scaled, summary) == (True, "qdwt: 0 written, 3 failed")
    assert run("in -o out --save-noise new.json") == 1
    assert "one noise model cannot fit all inputs" in capsys.readouterr().err
    Path("noise.json").write_text("{")
    assert run("in -o out --noise noise.json") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert "noise.json" in error
    assert not Path("out").exists()


@pytest.mark.parametrize("suffix", ["npy", "nii.gz", "mrc"])
def test_volumes_are_denoised_across_their_planes_in_their_own_units(suffix):
    volume = noisy(np.tile(PHOTO[:16, :24, 1], (5, 1, 1)))
    if suffix == "npy":
        save, load = np.save, np.load
    elif suffix == "mrc":
        save, load = pytest.importorskip("mrcfile").write, pytest.importorskip("mrcfile").read
    else:
        nibabel = pytest.importorskip("nibabel")
        save = lambda path, x: nibabel.save(nibabel.Nifti1Image(x.T, np.eye(4)), path)  # noqa: E731
        load = lambda path: nibabel.load(path).get_fdata().T  # noqa: E731
    save(f"in/a.{suffix}", volume)
    assert run("in -o out --across-planes --sigma 10") == 0
    np.testing.assert_allclose(load(f"out/a.{suffix}"), qdwt.denoise(volume, 10, across=0), atol=0.05)
