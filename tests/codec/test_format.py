"""The promises of docs/format.md: stored files keep decoding, anywhere, and the page is enough to decode them."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from codec import reference_decoder

from qdwt.codec import decode, encode, read_header
from qdwt.codec.container import EXACT_CODINGS, unpack

SAMPLES = Path(__file__).with_name("samples")
TOP = Path(__file__).parents[2]
VERSION_1 = "rgb", "rgba", "grey16", "fine16", "wide", "pixel"
LOSSY = "perceptual", "areas", "edges", "records"
LOSSLESS = "deflate", "webp", "jpeg-xl", "records-palette"
VERSION_3 = "records", "records-palette"

ELSEWHERE = """
import sys, pathlib, numpy, torch
torch.set_default_dtype(torch.float64)
torch.set_float32_matmul_precision("medium")
if hasattr(torch.backends.mkldnn, "conv"):
    torch.backends.mkldnn.conv.fp32_precision = "bf16"
from qdwt.codec import decode, native
native.instruction_set = None
numpy.savez(sys.argv[2], **{path.stem: decode(path.read_bytes()) for path in pathlib.Path(sys.argv[1]).glob("*.qdw")})
"""


def assert_same_picture(actual, expected):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    difference = np.abs(actual.astype(int) - expected)
    assert difference.max() <= 1
    assert difference.mean() < 0.02


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("name", [*VERSION_1, *LOSSY, *LOSSLESS])
def test_stored_files_decode_as_they_did(samples, name):
    expected, header = np.load(SAMPLES / f"{name}.npy"), read_header(samples[name])
    assert (header.version, header.lossless) == (1 if name in VERSION_1 else 2 + (name in VERSION_3), name in LOSSLESS)
    assert_same_picture(decode(samples[name]), expected)
    assert not header.lossless or np.array_equal(decode(samples[name]), expected)


def test_the_stored_files_use_every_part_of_the_format(samples):
    lossy = [unpack(samples[name]) for name in LOSSY]
    assert all(any(getattr(contents, part) for contents in lossy) for part in ("alpha", "areas", "edges"))
    assert any(all(contents.rendering.steps.shifts[3:]) for contents in lossy)
    assert {read_header(samples[name]).model for name in LOSSLESS} == set(EXACT_CODINGS.values())


@pytest.mark.parametrize("name", [*VERSION_1, *LOSSY, *LOSSLESS])
def test_the_second_decoder_reads_the_stored_files(samples, name):
    expected, header = np.load(SAMPLES / f"{name}.npy"), read_header(samples[name])
    pixels, *metadata = reference_decoder.decode(samples[name])
    assert_same_picture(pixels, expected)
    assert metadata == [header.icc_profile, header.exif, header.metadata]


@pytest.mark.parametrize("tune", ["psnr", "perceptual"])
def test_the_second_decoder_reads_new_files(photo, tune):
    data = encode(photo[40:77, 50:101], quality=40, tune=tune)
    assert_same_picture(decode(data), reference_decoder.decode(data)[0])


@pytest.mark.slow
def test_other_kernels_threads_and_settings_give_the_same_pictures(samples, tmp_path):
    """The check bytes make any other symbol an error."""
    settings = {
        "ATEN_CPU_CAPABILITY": "default",
        "OPENBLAS_CORETYPE": "Nehalem",
        **{f"{library}_NUM_THREADS": "3" for library in ("OMP", "MKL", "OPENBLAS")},
    }
    command = [sys.executable, "-c", ELSEWHERE, SAMPLES, tmp_path / "out.npz"]
    subprocess.run(command, env=os.environ | settings, cwd=TOP, check=True)
    with np.load(tmp_path / "out.npz") as decoded:
        for name in samples:
            assert_same_picture(decoded[name], np.load(SAMPLES / f"{name}.npy"))


@pytest.mark.parametrize("name", ["bank-1.npz", "context-1.safetensors", "cleanup-1.safetensors"])
def test_the_files_behind_the_format_never_change(name):
    digest = hashlib.sha256((TOP / "qdwt/codec/weights" / name).read_bytes()).hexdigest()
    assert digest in (TOP / "docs/format.md").read_text(encoding="utf-8")


def test_no_sum_in_a_network_can_outgrow_float32():
    model = reference_decoder.MODEL
    layers = [name.removesuffix(".weight") for name in model if name.endswith(".weight")]
    assert len(layers) == 3 * 2 * (4 + 1 + 12)
    assert max((1023 * abs(model[f"{n}.weight"]).sum(1) + abs(model[f"{n}.bias"])).max() for n in layers) < 2**24
    assert 2**35 * abs(model["synthesis"]).sum((1, 2, 3)).max() < 2**52
