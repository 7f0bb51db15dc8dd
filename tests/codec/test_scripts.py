import sys

import numpy as np
import pytest
from safetensors.numpy import load_file

from qdwt.codec.model import WEIGHTS
from scripts import benchmark_compression as benchmark
from scripts import compress_demo, train_codec_cleanup, train_codec_context


def test_bd_rate_and_interpolation_on_straight_curves():
    anchor = [(2.0**k, 30 + 3 * k) for k in range(-2, 3)]
    smaller = [(0.8 * bpp, psnr) for bpp, psnr in anchor[1:]]
    assert benchmark.bd_rate(smaller, anchor) == pytest.approx(-20)
    assert benchmark.psnr_at(anchor, [0.125, 2**0.5]) == pytest.approx([21, 31.5])


def test_the_demo_compares_files_of_equal_size(photo):
    sizes = [len(data) for data in compress_demo.equal_files(photo, 1).values()]
    assert max(sizes) < 1.03 * min(sizes)
    assert sizes[2] <= sizes[0] <= photo[..., 0].size / 8


@pytest.mark.parametrize(("script", "name"), [(train_codec_context, "context"), (train_codec_cleanup, "cleanup")])
def test_training_writes_weights_shaped_like_the_shipped_ones(script, name, photo, tmp_path, monkeypatch):
    pictures = [photo.transpose(2, 0, 1) - np.float32(128)] * 2
    monkeypatch.setattr(script, "pictures", lambda folder, rng: iter(pictures))
    monkeypatch.setattr(sys, "argv", ["train", "photos", "-o", str(tmp_path / "new"), "--steps", "4"])
    script.main()
    new, shipped = load_file(tmp_path / "new"), load_file(WEIGHTS / f"{name}-1.safetensors")
    assert {k: (t.shape, t.dtype) for k, t in new.items()} == {k: (t.shape, t.dtype) for k, t in shipped.items()}
