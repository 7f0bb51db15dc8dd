"""The C++ gradient of the learned penalty against autograd's, and the calls that it must leave to torch."""

import pytest
import torch
from torch.testing import assert_close

from qdwt.priors import LearnedPrior, cpu
from qdwt.priors.network import Penalty

pytestmark = pytest.mark.skipif(not cpu.variant, reason="the extension is not built")


@pytest.fixture(scope="module")
def penalty():
    """Random, so that no weight is too small to count."""
    torch.manual_seed(0)
    penalty = Penalty().requires_grad_(False)
    for weight in penalty.parameters():
        weight.normal_(std=weight[0].numel() ** -0.5 / 2)
    return penalty


def defined(penalty, parts):
    parts = parts.double().requires_grad_()
    return torch.autograd.grad(penalty(parts).sum(), parts)[0].float()


def assert_near(found, expected):
    assert_close(found, expected, rtol=0, atol=2e-5 * max(1, float(expected.abs().max())))


@pytest.mark.parametrize("variant", cpu.extension.variants)
@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (2, 1, 2, 3), (1, 3, 16, 24), (2, 2, 13, 59), (1, 1, 37, 1)])
@pytest.mark.parametrize("contrast", [0.01, 3, 1e4])
def test_every_variant_gives_the_gradient(penalty, variant, shape, contrast, monkeypatch):
    parts = contrast * torch.randn(shape)
    expected = defined(penalty, parts)
    monkeypatch.setattr(cpu, "variant", variant)
    monkeypatch.delattr(Penalty, "gradient")
    assert_near(cpu.gradient(penalty, parts), expected)


@pytest.mark.parametrize("shape", [(2, 5, 9, 20), (1, 2, 19, 21), (1, 3, 131, 130)])
def test_threads_change_nothing_whether_they_share_images_or_rows(penalty, shape, monkeypatch):
    parts, results = torch.randn(shape), []
    for threads in 1, 3:
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        results.append(cpu.gradient(penalty, parts))
    assert results[0].equal(results[1])


def test_strided_and_lazy_tensors(penalty):
    x = torch.randn(1, 2, 12, 9, dtype=torch.complex64)
    for parts in x.real.mT, x.conj().imag:
        assert_near(cpu.gradient(penalty, parts), defined(penalty, parts))


def test_a_nan_spoils_its_own_image_and_no_other(penalty):
    parts = torch.randn(1, 2, 9, 9)
    parts[0, 0, 4, 4] = torch.nan
    result = cpu.gradient(penalty, parts)
    assert result[0, 0, 4, 4].isnan()
    assert_near(result[:, 1:], defined(penalty, parts[:, 1:]))


def test_weights_that_it_cannot_read_are_left_to_torch():
    x, prior = torch.rand(9, 12), LearnedPrior()
    assert_close(LearnedPrior().double().prox(x, gamma=0.1), prior.prox(x, gamma=0.1))
    prior.penalty.levels[1].tails = torch.nn.Parameter(torch.zeros(1), requires_grad=False)
    assert_close(prior.prox(x, gamma=0.1), prior.prox(x.double(), gamma=0.1).float())


def test_a_changed_weight_counts_at_once():
    x, prior = torch.rand(9, 12), LearnedPrior()
    before = prior.prox(x, gamma=0.1)
    prior.penalty.levels[0].gate_bias.data += 1
    assert not torch.allclose(prior.prox(x, gamma=0.1), before, atol=1e-3)
    assert_close(prior.prox(x, gamma=0.1), prior.prox(x.double(), gamma=0.1).float())
