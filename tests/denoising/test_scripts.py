import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from skimage import data

from qdwt.denoising import Denoiser
from scripts import benchmark_denoising, denoise_demo, train_denoiser


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "images").mkdir()
    for index in range(2):
        Image.fromarray(data.astronaut()[100 * index :, 150:][:128, :128]).save(tmp_path / "images" / f"{index}.png")
    return tmp_path / "images"


def test_stopped_training_resumes_to_the_same_weights(folder, tmp_path, monkeypatch):
    def train(name):
        train_denoiser.main(
            [
                str(folder),
                "-o",
                str(tmp_path / name),
                "--steps=2",
                "--batch",
                "1",
                "1",
                "--save-every=1",
                "--device=cpu",
            ]
        )
        return load_file(tmp_path / name / "checkpoint.safetensors")

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(train_denoiser, "WIDTHS", (4,) * 5)
    with monkeypatch.context() as patch:
        patch.setattr(train_denoiser, "validate", stop)
        with pytest.raises(KeyboardInterrupt):
            train("stopped")
    torch.testing.assert_close(train("stopped"), train("whole"), atol=1e-7, rtol=0)
    x = torch.rand(16, 16)
    assert not torch.equal(Denoiser(weights=tmp_path / "whole" / "weights.safetensors")(x, 0.1), x)


def test_benchmark_scores_each_method(folder, capsys):
    benchmark_denoising.main([str(folder), "--grey", "--methods", "learned", "skimage-nl-means"])
    learned, peer = (float(line.split("|")[3]) for line in capsys.readouterr().out.splitlines()[2:4])
    assert learned > peer > 25  # the noisy images have 20.2 dB


def test_separable_peer_is_a_tight_frame_above_its_lowpass():
    pytest.importorskip("pywt")
    peer, x = benchmark_denoising.SeparableShrinkage("db2"), torch.randn(1, 64, 96)
    lowpass = x - peer.synthesise(peer.analyse(x))
    assert lowpass.std() < 1.5 / 32  # five levels leave 1/1024 of white noise's power


def test_demo_draws_four_panels(folder, tmp_path):
    denoise_demo.main([str(folder / "0.png"), "-o", str(tmp_path / "out.png")])
    with Image.open(tmp_path / "out.png") as image:
        assert image.width > 400
