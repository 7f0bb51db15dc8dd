"""The prior takes what users have, and behaves like one of torch's own modules."""

import copy
import io
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import qdwt
from qdwt import WaveletPrior

SAMPLE = Path(__file__).parent / "samples/modules-0.3.0.pt"
PRIORS = {"plain": {"levels": 2}, "volume": {"levels": 1, "across": 1, "sharpness": 1.5}}


class Unrolled(nn.Module):
    def __init__(self, **options):
        super().__init__()
        self.prior, self.gamma = WaveletPrior(**options), nn.Parameter(torch.tensor(0.1))

    def forward(self, x):
        return self.prior.prox(x, gamma=self.gamma), self.prior(x)


@pytest.fixture(params=PRIORS)
def options(request):
    return PRIORS[request.param]


@pytest.fixture
def x(device):
    return torch.rand(2, 3, 9, 12, device=device)


def test_one_gamma_for_each_image_or_channel(x):
    prior, gamma = WaveletPrior(2), torch.rand(2, 3) / 3
    each = torch.stack([torch.stack([prior.prox(x[b, c], gamma=gamma[b, c].item()) for c in range(3)]) for b in (0, 1)])
    assert_close(prior.prox(x, gamma=gamma[..., None, None]), each)
    for first in (gamma[:, 0], gamma[:, 0].tolist(), gamma[:, 0].numpy(), gamma[:, :1, None, None].double()):
        assert_close(prior.prox(x, gamma=first)[:, 0], each[:, 0])
    assert_close(prior.prox(x, gamma=torch.tensor(-1.0)), x)


@pytest.mark.parametrize("shape", [(8, 8), (3, 9, 7), (2, 3, 1, 1), (2, 1, 3, 8, 8), (0, 1, 9, 8)])
def test_shapes(shape):
    prior, x = WaveletPrior(2), torch.rand(shape)
    assert prior.prox(x, gamma=0.1).shape == shape
    assert prior(x).shape == shape[:-2][:1]


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64", "complex64", "complex128"])
def test_an_array_gives_an_array_and_is_left_unchanged(options, dtype):
    prior, array = WaveletPrior(**options), np.random.default_rng(0).random((2, 3, 8, 12)).astype(dtype)
    for view in (array, array[..., ::-1], array.T):
        tensor = torch.from_numpy(view.copy())
        result = prior.prox(view, gamma=np.float32(0.125))
        assert result.dtype == dtype
        assert_close(result, prior.prox(tensor, gamma=0.125).numpy())
        assert_close(prior(view), prior(tensor).numpy())
        assert np.array_equal(view, tensor.numpy())


def test_low_precision_and_autocast(options, x):
    prior = WaveletPrior(**options)
    expected = prior.prox(x, gamma=0.1)
    assert_close(prior.bfloat16().prox(x.bfloat16(), gamma=0.1), expected.bfloat16(), atol=0.02, rtol=0)
    with torch.autocast(x.device.type, torch.bfloat16):
        assert_close(prior.prox(x, gamma=0.1), expected)


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_gradients_in_the_image_and_in_gamma(options, dtype):
    prior = WaveletPrior(**options)
    inputs = torch.randn(2, 2, 13, 16, dtype=dtype).requires_grad_(), torch.rand(2).double().requires_grad_()
    both = lambda x, gamma: (prior.prox(x, gamma=gamma), prior(x))  # noqa: E731
    assert torch.autograd.gradcheck(both, inputs, fast_mode=True)
    assert torch.autograd.gradgradcheck(both, inputs, fast_mode=True)


@pytest.mark.parametrize("gamma", [0.0, 0.1])
def test_gradients_are_finite_at_zero(options, gamma):
    prior, x, gamma = WaveletPrior(**options), torch.zeros(2, 2, 16, 16), torch.tensor(gamma)
    result = prior.prox(x.requires_grad_(), gamma=gamma.requires_grad_()).exp().sum() + prior(x).sum()
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(result, (x, gamma)))


def test_copies_fx_and_the_meta_device(options, x):
    model = Unrolled(**options).to(x.device)
    assert not model.prior.state_dict()
    for twin in (copy.deepcopy(model), torch.fx.symbolic_trace(model)):
        assert_close(twin(x), model(x))
    with torch.device("meta"):
        assert Unrolled(**options)(x.to("meta"))[0].shape == x.shape


def test_vmap(x):
    prior, gamma = WaveletPrior(2), torch.tensor([0.1, 0.2], device=x.device)
    assert_close(torch.func.vmap(lambda x, gamma: prior.prox(x, gamma=gamma))(x, gamma), prior.prox(x, gamma=gamma))


@pytest.mark.slow
@pytest.mark.skipif(torch.__version__ < "2.7", reason="a dynamic batch; see docs/installing.md")
def test_export(options, x):
    model, file = Unrolled(**options), io.BytesIO()
    torch.export.save(torch.export.export(model, (x,), dynamic_shapes=({0: torch.export.Dim("batch")},)), file)
    larger = torch.cat([x, 1 - x[:1]])
    assert_close(torch.export.load(file).module()(larger), model(larger))


@pytest.mark.slow
def test_compile_traces_one_graph(options, x):
    torch.compiler.reset()
    model = Unrolled(**options)
    ours, expected = torch.compile(model, fullgraph=True, backend="aot_eager")(x), model(x)
    assert_close(ours, expected)
    assert_close(*(torch.autograd.grad(y.square().sum(), model.gamma) for y, _ in (ours, expected)))


def test_modules_that_were_pickled_give_what_they_gave_then():
    stored = torch.load(SAMPLE, weights_only=False)
    x = stored["input"]
    for prior, step, penalty in stored["priors"]:
        assert_close((prior.prox(x, gamma=0.1), prior(x)), (step, penalty), atol=1e-5, rtol=1e-5)
        assert repr(prior)
    for loss, _ in stored["losses"]:  # their values counted the padding then
        new = qdwt.nn.MagnitudeLoss(misalignment=loss.misalignment, mode=loss.transform.mode, reduction=loss.reduction)
        assert_close(loss(x, x.flip(-1)), new(x, x.flip(-1)))
        assert repr(loss) == repr(new)


def test_a_bank_or_a_list_as_the_wavelet():
    x = torch.rand(32, 48)
    expected = WaveletPrior(2, "frame").prox(x, gamma=0.1)
    for wavelet in (qdwt.filter_bank("frame", (32, 48)), ["frame", "frame"]):
        assert_close(WaveletPrior(2, wavelet).prox(x, gamma=0.1), expected, atol=2e-3, rtol=0)
    assert_close(WaveletPrior(2, [qdwt.banks.ComplexFrame(directions=12), "frame"]).prox(x, gamma=0), x)


def test_reprs():
    assert repr(WaveletPrior()) == "WaveletPrior(levels=4, wavelet='complex', mode='periodic')"
    assert repr(WaveletPrior(1, level_weights=[2], sharpness=math.inf, across=0)).endswith(
        "level_weights=(2.0,), sharpness=inf, across=0)"
    )


X = torch.zeros(2, 3, 4, 6)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda prior: prior.prox(X, 0.1), TypeError, "gamma"),
        (lambda prior: prior.prox(X, 0.1, gamma=1), TypeError, r"got 0.1.*gamma=.*g_param=None"),
        (lambda prior: prior(X, 0.1), TypeError, "got 0.1"),
        (lambda prior: prior.prox(X, gamma=-1), ValueError, "zero or more"),
        (lambda prior: prior.prox(X, gamma=[1, math.nan]), ValueError, "finite"),
        (lambda prior: prior.prox(X, gamma=None), TypeError, "gamma"),
        (lambda prior: prior.prox(X, gamma=torch.ones(3)), ValueError, r"\(2,\); got shape \(3,\)"),
        (lambda prior: prior.prox(X, gamma=X), ValueError, r"got shape \(2, 3, 4, 6\)"),
        (lambda prior: prior.prox(X, gamma=torch.tensor(1j)), TypeError, "real"),
        (lambda prior: prior(X.byte()), TypeError, r"uint8.*\.float\(\)"),
        (lambda prior: prior(X.byte().numpy()), TypeError, "uint8.*astype"),
        (lambda prior: prior(X[0, 0, 0]), ValueError, r"\(6,\)"),
        (lambda prior: prior(X[..., :0]), ValueError, "at least 1"),
        (lambda _: WaveletPrior(across=0)(X[0, 0]), ValueError, r"across=0.*\(4, 6\)"),
        (lambda _: WaveletPrior(across=4)(X), ValueError, "across=4"),
        (lambda _: WaveletPrior(across=True), TypeError, "such as -3"),
        (lambda _: WaveletPrior(sharpness=0.5), ValueError, "from 1"),
        (lambda _: WaveletPrior(sharpness="hard"), TypeError, "such as 1.2"),
        (lambda _: WaveletPrior(level_weights=[1, 2]), ValueError, "4 entries, got 2"),
        (lambda _: WaveletPrior(9), ValueError, "at most 8"),
    ],
)
def test_refusals_name_the_remedy(call, error, message):
    with pytest.raises(error, match=message):
        call(WaveletPrior(1))
