"""The learned prior: its gradient against autograd, its symmetries, its curvature, and what solvers make of it."""

import copy
import io
import math
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import skimage
import torch
from torch import nn
from torch.testing import assert_close

from qdwt.priors import LearnedPrior, WaveletPrior
from qdwt.priors.weights import SHIPPED, save_penalty
from scripts.common.quality import psnr

REAL, COMPLEX = torch.float64, torch.complex128
PHOTO = torch.tensor(skimage.data.camera()[100:148, 220:276] / 255).float()
SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def prior():
    return LearnedPrior()


class Unrolled(nn.Module):
    def __init__(self):
        super().__init__()
        self.prior, self.gamma = LearnedPrior(), nn.Parameter(torch.tensor(0.1))

    def forward(self, x):
        return self.prior.prox(x, gamma=self.gamma), self.prior(x, gamma=self.gamma)


@pytest.mark.parametrize("dtype", [REAL, COMPLEX])
@pytest.mark.parametrize("shape", [(16, 24), (2, 3, 13, 35), (2, 1, 7), (1, 1)])
def test_the_gradient_is_autograds_and_the_step_follows_it(prior, shape, dtype, device):
    x = torch.randn(shape, dtype=dtype, device=device, requires_grad=True)
    penalty = prior(x, gamma=0.2)
    assert penalty.shape == shape[:-2][:1]
    assert (penalty >= 0).all()
    (expected,) = torch.autograd.grad(penalty.sum(), x)
    assert_close(prior.grad(x, gamma=0.2), expected)
    assert_close(prior.prox(x, gamma=0.2), x - expected)


def test_g_param_stands_in_for_gamma_except_in_the_step(prior):
    assert_close(prior.fn(PHOTO, 0.1), prior(PHOTO, gamma=0.1))
    assert_close(prior.grad(PHOTO, 0.1), prior.grad(PHOTO, gamma=0.1))
    assert_close(prior.prox(PHOTO, 0.5, gamma=0.1), prior.prox(PHOTO, gamma=0.1))
    assert prior(PHOTO, None).isnan()


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
@pytest.mark.parametrize("scale", [1e-15, 255, 1e15])
def test_scaling_the_image_and_gamma_together(prior, scale, dtype):
    x = torch.randn(2, 19, 22, dtype=dtype)
    assert_close(prior.prox(scale * x, gamma=scale / 5) / scale, prior.prox(x, gamma=0.2))
    assert_close(prior(scale * x, gamma=scale / 5) / scale**2, prior(x, gamma=0.2), atol=0, rtol=1e-5)


def test_brightness_and_phase_pass_through(prior):
    x, phase = torch.randn(21, 18, dtype=COMPLEX), complex(0.6, 0.8)
    assert_close(prior.prox(phase * x + 100, gamma=0.2), phase * prior.prox(x, gamma=0.2) + 100)
    assert_close(prior.prox(phase * x.real, gamma=0.2), phase * prior.prox(x.real, gamma=0.2))
    assert_close(prior(x * 0 + 3, gamma=0.2), torch.tensor(0.0, dtype=REAL))


@pytest.mark.parametrize("shape", [(64, 64), (49, 75)])
def test_a_border_is_no_edge(prior, shape):
    halves = (torch.arange(shape[1]) > shape[1] // 2).float().expand(shape)
    for x in halves, halves.T:
        changes = ((each.prox(x, gamma=0.02) - x).abs() for each in (prior, WaveletPrior()))
        ours, wrapped = (max(change[:6, :6].max(), change[-6:, -6:].max()) for change in changes)
        assert ours < wrapped / 10


def test_images_and_channels_are_apart_and_may_have_their_own_gamma(prior):
    x, gamma = torch.rand(2, 2, 9, 12), torch.tensor([[0.1, 0.3], [0.02, 0]])
    each = torch.stack([prior.prox(plane, gamma=float(g)) for plane, g in zip(x.flatten(0, 1), gamma.flatten())])  # noqa: B905
    assert_close(prior.prox(x, gamma=gamma[..., None, None]), each.view_as(x))
    assert_close(prior.prox(x, gamma=gamma[:, 0].tolist())[:, 0], each[::2])
    assert_close(torch.func.vmap(lambda x, g: prior.prox(x, gamma=g))(x[:, 0], gamma[:, 0]), each[::2])
    assert_close(each[3], x[1, 1], atol=0, rtol=0)
    assert prior.prox(x[:0], gamma=0.1).shape == (0, 2, 9, 12)


@pytest.mark.parametrize("dtype", ["float16", "float64", "complex64"])
def test_an_array_gives_an_array(prior, dtype):
    array = PHOTO.numpy().astype(dtype)[::-1]
    result = prior.prox(array, gamma=np.float32(0.125))
    assert result.dtype == dtype
    assert_close(result, prior.prox(torch.from_numpy(array.copy()), gamma=0.125).numpy())
    assert isinstance(prior(array, gamma=0.1), np.ndarray)


def test_autocast_inference_mode_copies_fx_and_the_meta_device(device):
    model, x = Unrolled().to(device), torch.rand(2, 1, 9, 12, device=device)
    expected = model(x)
    for context in torch.autocast(x.device.type, torch.bfloat16), torch.inference_mode():
        with context:
            assert_close(model(x), expected)
    for twin in copy.deepcopy(model), torch.fx.symbolic_trace(model):
        assert_close(twin(x), expected)
    with torch.device("meta"):
        assert Unrolled()(x.to("meta"))[0].shape == x.shape


@pytest.mark.parametrize("dtype", [REAL, COMPLEX])
def test_derivatives_in_the_image_in_gamma_and_in_the_weights(dtype):
    model = Unrolled().double().requires_grad_()
    names, weights = zip(*model.named_parameters(), strict=True)

    def both(x, *weights):
        return torch.func.functional_call(model, dict(zip(names, weights, strict=True)), x)

    x = torch.randn(9, 10, dtype=dtype, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x, gamma: both(x, gamma, *weights[1:]), (x, weights[0]), fast_mode=True)
    moves = [1e-7 * torch.randn_like(weight) for weight in weights]
    loss = lambda sign: (both(x, *(w + sign * m for w, m in zip(weights, moves, strict=True)))[0].abs() ** 2).sum()  # noqa: E731
    expected = sum((g * m).sum() for g, m in zip(torch.autograd.grad(loss(0), weights), moves, strict=True))
    assert_close((loss(1) - loss(-1)) / 2, expected, atol=0, rtol=1e-4)


@pytest.mark.parametrize("gamma", [0.0, -0.2])
def test_a_gamma_at_or_below_zero_changes_nothing_and_has_a_slope(prior, gamma):
    x, gamma = torch.stack([torch.randn(16, 16), torch.zeros(16, 16)]), torch.tensor(gamma, requires_grad=True)
    result = prior.prox(x.requires_grad_(), gamma=gamma)
    assert result.equal(x)
    in_x, in_gamma = torch.autograd.grad(result.square().sum(), (x, gamma))
    assert in_x.isfinite().all()
    assert -math.inf < in_gamma < 0


def test_it_inpaints_better_than_the_convex_prior(prior):
    mask = torch.rand(PHOTO.shape) < 0.3
    measured = mask * (PHOTO + 0.02 * torch.randn_like(PHOTO))

    def best_score(prior):
        x = ahead = measured.expand(2, -1, -1)
        for k in range(70):
            x, previous = prior.prox(torch.where(mask, measured, ahead), gamma=[0.008, 0.015]), x
            ahead = x + k / (k + 3) * (x - previous)
        return max(psnr(image, PHOTO) for image in x)

    assert best_score(prior) > best_score(WaveletPrior()) + 0.5


def test_the_stored_sample_of_version_1_gives_what_it_gave(prior):
    stored = torch.load(SAMPLES / "learned-0.4.0.pt", weights_only=False)
    assert_close(stored["prior"].prox(stored["input"], gamma=0.05), stored["step"])
    assert_close(prior.prox(stored["input"], gamma=0.05), stored["step"])
    assert SHIPPED.stat().st_size < 1e6


def test_other_weights_are_read_and_damaged_ones_refused(tmp_path):
    tuned, path = LearnedPrior(), tmp_path / "prior.safetensors"
    tuned.penalty.levels[0].tails += 1
    save_penalty(tuned.penalty, path)
    assert LearnedPrior(weights=path)(PHOTO, gamma=0.1) == tuned(PHOTO, gamma=0.1) > LearnedPrior()(PHOTO, gamma=0.1)
    tensors, marks = safetensors.torch.load_file(SHIPPED), {"format": "qdwt prior", "version": "1"}
    cases = {
        "not a safetensors": SHIPPED.read_bytes()[:1000],
        "marked None": safetensors.torch.save(tensors),
        "version 2.*upgrade": safetensors.torch.save(tensors, marks | {"version": "2"}),
        "gate_bias must hold": safetensors.torch.save(tensors | {"levels.0.gate_bias": torch.ones(32) / 0}, marks),
        "filters must hold": safetensors.torch.save({"other": torch.ones(1)}, marks),
    }
    for message, content in cases.items():
        (path := tmp_path / str(len(message))).write_bytes(content)
        with pytest.raises(ValueError, match=message):
            LearnedPrior(weights=path)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda prior: prior(PHOTO), TypeError, "gamma=.*g_param"),
        (lambda prior: prior.fn(PHOTO), TypeError, "gamma=.*g_param"),
        (lambda prior: prior.grad(PHOTO, None), TypeError, "gamma=.*g_param"),
        (lambda prior: prior.prox(PHOTO, 0.1), TypeError, "gamma"),
        (lambda prior: prior.prox(PHOTO, gamma=-1), ValueError, "zero or more"),
        (lambda prior: prior.prox(PHOTO.byte(), gamma=1), TypeError, "uint8"),
        (lambda _: LearnedPrior(across=0), ValueError, r"WaveletPrior\(across=0\)"),
    ],
)
def test_refusals_name_the_remedy(prior, call, error, message):
    with pytest.raises(error, match=message):
        call(prior)


@pytest.mark.slow
def test_export_and_compile():
    torch.compiler.reset()
    model, x, file = Unrolled(), torch.rand(2, 1, 9, 12), io.BytesIO()
    torch.export.save(torch.export.export(model, (x,)), file)
    assert_close(torch.export.load(file).module()(1 - x), model(1 - x))
    assert_close(torch.compile(model, fullgraph=True, backend="aot_eager")(x), model(x))
