import sys

import numpy as np
import pytest
import torch
from packaging.version import Version
from PIL import features
from safetensors.numpy import load_file

from qdwt.codec.model import WEIGHTS
from scripts.benchmark_compression import curves, peers
from scripts.compress_demo import crops
from scripts.train_codec_cleanup import __main__ as train_codec_cleanup
from scripts.train_codec_cleanup import cleanup_model
from scripts.train_codec_context import __main__ as train_codec_context
from scripts.train_codec_context import context_model, training

needs_muon = pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="Muon needs torch 2.9")


def test_bd_rate_and_interpolation_on_straight_curves():
    anchor = [(2.0**k, 30 + 3 * k) for k in range(-2, 3)]
    smaller = [(0.8 * bpp, psnr) for bpp, psnr in anchor[1:]]
    assert curves.bd_rate(smaller, anchor) == pytest.approx(-20)
    assert curves.score_at(anchor, [0.125, 2**0.5]) == pytest.approx([21, 31.5])


@pytest.mark.skipif(Version(features.version("avif") or "0") < Version("1.4"), reason="its default tune differs")
def test_the_avif_that_psnr_is_compared_with_is_tuned_for_it(photo):
    pixels = photo[:96, :128]
    tuned = peers.curve(pixels, peers.AVIF)
    assert curves.bd_rate(tuned, peers.curve(pixels, peers.PERCEPTUAL_AVIF, (10, 40, 70))) < -1
    (quality,) = peers.avif_qualities(tuned, [1.5])
    assert peers.point(pixels, peers.compress(pixels, peers.AVIF, quality))[0] == pytest.approx(1.5, rel=0.1)


@pytest.mark.slow
def test_the_demo_compares_files_of_equal_size(photo):
    sizes = {codec: len(data) for codec, data in crops.equal_files(photo[:96, :128], 2).items()}
    assert list(sizes.values()) == pytest.approx([2 * 96 * 128 / 8] * 5, rel=0.06)
    for ours, peer in ("qdwt", peers.SLOW_AVIF), ("qdwt, perceptual", peers.PERCEPTUAL_AVIF):
        assert 0.99 * sizes[peer] < sizes[ours] <= sizes[peer]


@needs_muon
@pytest.mark.slow
def test_the_optimiser_fits_batches_of_matrices_and_biases():
    targets = torch.randn(2, 6, 3) / 4, torch.randn(3, 2, 2, 2) / 4, torch.randn(3) / 4
    tensors = [torch.zeros_like(target, requires_grad=True) for target in targets]

    def loss():
        return sum((tensor - target).square().sum() for tensor, target in zip(tensors, targets, strict=True))

    training.train([(tensors[0], 1), (tensors[1], 0)], tensors[2:], loss, steps=80, rate=0.15)
    assert loss() < 0.05


@needs_muon
@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "model", "name"),
    [(train_codec_context, context_model, "context"), (train_codec_cleanup, cleanup_model, "cleanup")],
)
def test_training_writes_weights_shaped_like_the_shipped_ones(script, model, name, photo, tmp_path, monkeypatch):
    pictures = [photo.transpose(2, 0, 1) - np.float32(128)] * 2
    monkeypatch.setattr(model, "pictures", lambda folder, rng: iter(pictures))
    monkeypatch.setattr(sys, "argv", ["train", "photos", "-o", str(tmp_path / "new"), "--steps", "4"])
    script.main()
    new, shipped = load_file(tmp_path / "new"), load_file(WEIGHTS / f"{name}-1.safetensors")
    assert {k: (t.shape, t.dtype) for k, t in new.items()} == {k: (t.shape, t.dtype) for k, t in shipped.items()}
