"""The script that trains the learned prior."""

import pytest
import skimage
import torch
from PIL import Image

from qdwt.priors import LearnedPrior
from scripts.train_prior import crops
from scripts.train_prior.__main__ import main
from scripts.train_prior.losses import KINDS
from scripts.train_prior.soap import Soap


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_on_the_data_term_amplifies_nothing(kind):
    problem = KINDS[kind][0](torch.rand(5, 41, 46))
    change = torch.randn_like(problem.start)
    moved = problem.descend(problem.start + change) - problem.descend(problem.start)
    assert 0 < moved.square().sum() <= (moved * change).sum() < change.square().sum()


def test_soap_solves_an_ill_conditioned_problem():
    mixing = torch.linalg.qr(torch.randn(6, 6))[0] * torch.logspace(0, -2, 6)
    weight, target = torch.zeros(3, 6, requires_grad=True), torch.randn(3, 6)
    optimiser = Soap([("weight", weight)])
    for count in range(1, 301):
        ((weight - target) @ mixing).square().sum().backward()
        optimiser.step(lambda _: 0.05, count)
    assert (weight - target).abs().max() < 0.05


@pytest.mark.slow
def test_training_resumes_and_writes_weights_that_denoise(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(crops, "LEAVES", 1)
    Image.fromarray(skimage.data.camera()).save(tmp_path / "photo.png")
    command = [str(tmp_path), str(tmp_path / "weights"), f"--checkpoint={tmp_path / 'checkpoint'}", "--denoising=6"]
    for steps in 0, 2:
        main([*command, f"--solving={steps}", "--hardening=0"])
    assert [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()] == [
        "denoising, step 6 of 6",
        "solving, step 2 of 2",
    ]
    noise = torch.randn(32, 32)
    assert LearnedPrior(weights=tmp_path / "weights").prox(noise, gamma=0.5).std() < 0.9 * noise.std()
