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

SAMPLES = Path(__file__).with_name("samples")
TOP = Path(__file__).parents[2]

ELSEWHERE = """
import sys, pathlib, numpy, torch
torch.set_default_dtype(torch.float64)
torch.set_float32_matmul_precision("medium")
torch.backends.mkldnn.conv.fp32_precision = "bf16"
from qdwt.codec import decode
numpy.savez(sys.argv[2], **{path.stem: decode(path.read_bytes()) for path in pathlib.Path(sys.argv[1]).glob("*.qdw")})
"""


def assert_same_picture(actual, expected):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    difference = np.abs(actual.astype(int) - expected)
    assert difference.max() <= 1
    assert difference.mean() < 0.02


@pytest.mark.parametrize("name", ["rgb", "rgba", "grey16", "fine16", "wide", "pixel"])
def test_stored_files_decode_in_both_decoders(samples, name):
    expected, header = np.load(SAMPLES / f"{name}.npy"), read_header(samples[name])
    assert_same_picture(decode(samples[name]), expected)
    pixels, *metadata = reference_decoder.decode(samples[name])
    assert_same_picture(pixels, expected)
    assert metadata == [header.icc_profile, header.exif]


def test_the_second_decoder_reads_new_files(photo):
    data = encode(photo[40:77, 50:101], quality=40)
    assert_same_picture(decode(data), reference_decoder.decode(data)[0])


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
