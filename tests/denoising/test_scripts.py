import shutil

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file, save_file
from skimage import data

from qdwt.denoising import Denoiser
from qdwt.denoising.model import Model
from qdwt.denoising.removal import remove_noise
from qdwt.denoising.weights import load_network
from scripts import denoise_demo
from scripts.benchmark_denoising import __main__ as benchmark_denoising
from scripts.benchmark_denoising.methods import SeparableShrinkage
from scripts.train_denoiser import __main__ as train_denoiser
from scripts.train_denoiser import instruments, noise_models, tune_estimator
from scripts.train_denoiser.drawing import Dice
from scripts.train_denoiser.start import grow
from scripts.train_denoiser.targets import true_profile
from scripts.train_denoiser.trainer import CHECKPOINT_FORMAT, read_checkpoint
from tests.denoising.pictures import GREY, PHOTO, SAMPLES, noisy, psnr


@pytest.fixture
def folder(tmp_path):
    """Two clean images, with their noisy counterparts in ../noisy."""
    rng = np.random.default_rng(0)
    for name, sigma in (("images", 0), ("noisy", 10)):
        (tmp_path / name).mkdir()
        for index in range(2):
            pixels = data.astronaut()[100 * index :, 150:][:128, :128] + rng.normal(0, sigma, (128, 128, 3))
            Image.fromarray(pixels.clip(0, 255).round().astype(np.uint8)).save(tmp_path / name / f"{index}.png")
    return tmp_path / "images"


def train(folder, name, *options):
    if not hasattr(torch.optim, "Muon"):
        pytest.skip("training needs torch 2.9")
    run = folder.parent / name
    train_denoiser.main([str(folder), "-o", str(run), "--batch", "1", "1", "--device=cpu", *map(str, options)])
    return run


def test_stopped_training_resumes_to_the_same_weights(folder, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    options = "--steps=3", "--save-every=2", "--start", SAMPLES / "weights-v1.safetensors"
    with monkeypatch.context() as patch:
        patch.setattr(train_denoiser, "validate", stop)
        with pytest.raises(KeyboardInterrupt):
            train(folder, "stopped", *options)
    monkeypatch.setattr(train_denoiser, "validate", lambda *_, **__: "")
    stopped, whole = (train(folder, name, *options) / "checkpoint.safetensors" for name in ("stopped", "whole"))
    torch.testing.assert_close(load_file(stopped), load_file(whole), atol=1e-6, rtol=0)


@pytest.mark.parametrize("options", [[], pytest.param(["--bfloat16"], marks=pytest.mark.slow)])
def test_fine_tuning_on_pairs_helps(folder, options):
    start, pairs = SAMPLES / "weights-v2.safetensors", ["--noisy", folder.parent / "noisy"]
    run = train(folder, "run", "--steps=6", "--rate=0.1", "--start", start, *pairs, *options)
    x = noisy(PHOTO, 10 / 255)
    assert psnr(Denoiser(weights=run / "weights.safetensors")(x), PHOTO) > psnr(Denoiser(weights=start)(x), PHOTO) + 0.1


def test_a_pair_needs_both_halves(folder, capsys):
    (folder / "1.png").unlink()
    with pytest.raises(SystemExit):
        train(folder, "run", "--noisy", folder.parent / "noisy")
    assert "1.png has no clean counterpart" in capsys.readouterr().err


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_checkpoint_opens(version):
    network, tensors = read_checkpoint(SAMPLES / f"checkpoint-v{version}.safetensors")
    assert tensors["step"] == 1
    weights = load_file(SAMPLES / f"checkpoint-weights-v{version}.safetensors")
    torch.testing.assert_close({name: w.half() for name, w in network.named_parameters()}, weights, atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", ["step", "luma.up.0.weight.momentum", "luma.up.0.weight.average"])
def test_a_checkpoint_is_not_believed(name, tmp_path):
    tensors = load_file(SAMPLES / "checkpoint-v3.safetensors") | {name: torch.zeros(2)}
    save_file(tensors, tmp_path / "wrong", {"format": CHECKPOINT_FORMAT.mark, "version": "3"})
    with pytest.raises(ValueError, match=f"damaged: it has no {name}"):
        read_checkpoint(tmp_path / "wrong")


@pytest.mark.parametrize(("version", "part"), [(1, "grey"), (2, "luma")])
def test_a_run_of_an_earlier_version_starts_a_new_one_and_is_kept(folder, version, part):
    (run := folder.parent / "run").mkdir()
    old = SAMPLES / f"checkpoint-v{version}.safetensors"
    shutil.copy(old, run / "checkpoint.safetensors")
    train(folder, "run", "--steps=1", "--rate=0")
    assert (run / old.name).read_bytes() == old.read_bytes()
    before, after = getattr(read_checkpoint(old)[0], part), read_checkpoint(run / "checkpoint.safetensors")[0].luma
    assert torch.equal(before.down[0].weight, after.down[0].weight)


@pytest.mark.parametrize("version", [1, 2])
def test_the_grown_network_starts_where_the_old_one_stopped(version):
    old, x = load_network(SAMPLES / f"weights-v{version}.safetensors"), torch.rand(1, 1, 32, 32)
    new, sigma = grow(old), torch.full((1,) * 4, 0.02)
    once = Model()
    once.forward = lambda tile: new.one_pass(tile.with_sigmas_raised_at_borders())
    first_pass = remove_noise(once, x, sigma)
    torch.testing.assert_close(first_pass, remove_noise(old, x, sigma))
    if version == 2:
        torch.testing.assert_close(remove_noise(new, x, None), remove_noise(old, x, None))


@pytest.mark.slow
def test_training_from_nothing_learns(folder):
    run = train(folder, "run", "--from-scratch", "--steps=12", "--rate=0.01")
    x = noisy(PHOTO[:, :64, :64], 0.1)
    untrained = remove_noise(grow(None), x[None], torch.full((1,) * 4, 0.1))[0]
    trained = Denoiser(weights=run / "weights.safetensors")(x, 0.1)
    assert psnr(trained, PHOTO[:, :64, :64]) > psnr(untrained, PHOTO[:, :64, :64]) + 0.5


def test_the_true_profile_of_white_noise_is_its_sigma():
    sigmas = true_profile(0.1 * torch.randn(1, 3, 256, 256), torch.tensor(0.5), torch.zeros(1, 3)).log_sigma.exp()
    expected = torch.full((15,), 0.1 / 3**0.5 / 0.5)  # in means of the channels, over the unit
    torch.testing.assert_close(sigmas.square().mean((0, 2, 3)).sqrt(), expected, rtol=0.15, atol=0)


@pytest.mark.parametrize(
    "name", ["white", "grain", "compressed", "raw_camera", "finished_camera", "photons", "field", "spots", "speckle"]
)
def test_a_noise_model_gives_noise_about_its_clean_picture(name):
    model = getattr(instruments, name, None) or getattr(noise_models, name)
    for seed in range(6):
        scene = GREY if name == "photons" else PHOTO
        result, clean, _ = model(scene, Dice(np.random.default_rng(seed)))
        assert result.shape == clean.shape == scene.shape
        assert 0 < (result - clean).std() < 5 * clean.square().mean().sqrt() + 0.1
        assert (result - clean).mean().abs() < 0.5 * (result - clean).std()


def scores(capsys):
    rows = [line.split("|") for line in capsys.readouterr().out.strip().splitlines()[2:]]
    return {row[2].strip(): float(row[3]) for row in rows if row[3].strip()}


@pytest.mark.slow
def test_tuning_the_estimator_leaves_the_rest_alone(folder, tmp_path):
    start, tuned = SAMPLES / "weights-v3.safetensors", tmp_path / "tuned"
    tune_estimator.main([str(folder), "--start", str(start), "-o", str(tuned), "--crops=1", "--steps=9"])
    before, after = load_file(start), load_file(tuned)
    assert {name.split(".")[0] for name in before if not torch.equal(before[name], after[name])} == {"estimator"}


def test_benchmark_scores_each_method(folder, capsys):
    benchmark_denoising.main([str(folder), "--grey", "--methods", "learned", "skimage-nl-means"])
    found = scores(capsys)
    assert found["learned"] > found["skimage-nl-means"] > 25  # the noisy images have 20.2 dB


def test_benchmark_scores_pairs(folder, capsys):
    benchmark_denoising.main([str(folder), "--noisy", str(folder.parent / "noisy"), "--methods", "learned-untold"])
    found = scores(capsys)
    assert found["none"] == pytest.approx(20 * np.log10(255 / 10), abs=0.5)  # clipping helps a little
    assert found["blind"] > found["none"] + 4


def test_separable_peer_is_a_tight_frame_above_its_lowpass():
    pytest.importorskip("pywt")
    peer, x = SeparableShrinkage("db2"), torch.randn(1, 64, 96)
    lowpass = x - peer.synthesise(peer.analyse(x))
    assert lowpass.std() < 1.5 / 32  # five levels leave 1/1024 of white noise's power


def test_demo_draws_the_clean_picture_first_and_reports_gains(folder, tmp_path, capsys):
    denoise_demo.main([str(folder / "0.png"), "-o", str(tmp_path / "out.png"), "--crop=64"])
    before, shrunk, learned = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines()[:3])
    assert before + 5 < shrunk < learned
    first_row = np.array(Image.open(folder / "0.png"))[32, 32:96]
    assert first_row.tobytes() in np.array(Image.open(tmp_path / "out.png")).tobytes()
