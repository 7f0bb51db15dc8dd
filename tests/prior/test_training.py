"""The script that trains the learned prior."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
import skimage
import torch
from PIL import Image

from qdwt.priors import LearnedPrior
from scripts.train_prior import crops, losses, probes
from scripts.train_prior.__main__ import main
from scripts.train_prior.losses import KINDS
from scripts.train_prior.soap import Soap


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_on_the_data_term_amplifies_nothing(kind):
    problem = KINDS[kind][0](torch.rand(5, 41, 46))
    change = torch.randn_like(problem.start)
    moved = problem.unmeasured(change)
    assert 0 < moved.square().sum() <= (moved * change).sum() < change.square().sum()


@pytest.mark.parametrize("parts", [1, 2])
def test_differences_give_autograds_derivatives(parts):
    penalty = LearnedPrior().penalty.requires_grad_()
    x, vector = (5 * torch.randn(parts, 2, 13, 16)).requires_grad_(), torch.randn(parts, 2, 13, 16)
    inputs = x, *penalty.parameters()
    in_x, *in_weights = torch.autograd.grad(penalty.gradient(x), inputs, vector)
    product = probes.hessian_product(penalty, x.detach(), probes.gradient(penalty, x), vector)
    found = torch.autograd.grad(probes.slope_along(penalty, x, vector).sum(), inputs)
    for ours, exact in zip((product, *found), (in_x, in_x, *in_weights), strict=True):
        assert (ours - exact).norm() < 0.03 * exact.norm()


def test_a_lesson_has_the_slope_of_the_error_that_the_solver_ends_at(monkeypatch):
    """In gamma, which is the one weight that differences can check in a few runs."""
    for name, value in {"BATCH": 1, "STRIDE": 80, "ADJOINT_STEPS": 50}.items():
        monkeypatch.setattr(losses, name, value)
    photo = torch.tensor(skimage.data.camera()[None, 100:124, 220:244] / 255).float()
    penalty, gammas = LearnedPrior().penalty, losses.Gammas()
    start = losses.Run("mri", SimpleNamespace(draw=lambda *_: photo), np.random.default_rng(0))

    def lesson(scale):
        gammas.changes["mri"].data[0] = scale
        return copy.copy(start)(penalty, gammas)

    (slopes,) = torch.autograd.grad(lesson(1.5)[1], gammas.changes["mri"])
    difference = (lesson(1.55)[0] - lesson(1.45)[0]) / 0.1
    assert 2 * slopes[0] == pytest.approx(difference, rel=0.15)  # in a batch of one, adding the median halves the slope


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
        main([*command, f"--solving={steps}"])
    assert [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()] == [
        "denoising, step 6 of 6",
        "solving, step 2 of 2",
    ]
    noise = torch.randn(32, 32)
    assert LearnedPrior(weights=tmp_path / "weights").prox(noise, gamma=0.5).std() < 0.9 * noise.std()
