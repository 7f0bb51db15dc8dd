"""What the manual guarantees of the learned prior in a long loop, and the bound on its curvature that this needs."""

import pytest
import skimage
import torch
from torch.nn import functional as F

from qdwt.priors import LearnedPrior
from scripts.benchmark_inverse.stability import curvature_on_paths, largest_curvature

PHOTO = torch.tensor(skimage.data.camera()[100:140, 220:268] / 255)


@pytest.fixture(scope="module")
def prior():
    return LearnedPrior()


@pytest.mark.parametrize("shape", [(9, 9), (1, 17), (2, 3)])
@pytest.mark.parametrize("gamma", [0.005, 0.1, 100])
def test_the_hessians_eigenvalues_are_below_the_bound(prior, shape, gamma):
    x = PHOTO[: shape[0], : shape[1]] + 0.02 * torch.randn(shape)
    nudges = 1e-5 * gamma * torch.eye(x.numel(), dtype=x.dtype).view(-1, *shape)
    hessian = (prior.grad(x + nudges, gamma=gamma) - prior.grad(x, gamma=gamma)).flatten(1) / (1e-5 * gamma)
    assert 0 < torch.linalg.eigvalsh(hessian)[-1] < 2


@pytest.mark.slow
@pytest.mark.parametrize("parts", [1, 2])
def test_the_curvature_is_as_the_manual_says(parts):
    assert 1 < curvature_on_paths(24, parts, steps=30) < 2
    assert 1 < largest_curvature(24, parts, count=8, steps=20, ascend=False) < 2
    assert 1 < largest_curvature(17, parts, count=6, steps=200) < 3


def test_proximal_gradient_descent_lowers_the_envelope_at_every_step(prior):
    def blur(x):  # symmetric, with a norm below 1
        return F.avg_pool2d(x, 3, 1, 1)

    gamma = torch.tensor([0.002, 0.01, 0.1])
    x = measured = blur(PHOTO[:20, :25].expand(3, -1, -1)) + 0.03 * torch.randn(20, 25)
    envelopes = []
    for _ in range(30):
        residual = blur(x) - measured
        slope = blur(residual)
        envelopes.append(prior(x - slope, gamma=gamma) + (residual.square() - slope.square()).sum((1, 2)) / 2)
        x = prior.prox(x - slope, gamma=gamma)
    changes = torch.stack(envelopes).diff(dim=0)
    assert changes[0].max() < -0.01
    assert changes.max() < 1e-14  # a run may settle to within rounding


@pytest.mark.slow
def test_with_no_data_a_photo_only_blurs(prior):
    x, gamma, roughness = PHOTO.float().expand(3, -1, -1), torch.tensor([0.002, 0.02, 0.2]), []
    for step in range(301):
        if step % 50 == 0:
            roughness.append(x.diff(dim=1).abs().mean((1, 2)) + x.diff(dim=2).abs().mean((1, 2)))
        x = prior.prox(x, gamma=gamma)
    assert (torch.stack(roughness).diff(dim=0) < 0).all()
    assert PHOTO.min() < x.min() < x.max() < PHOTO.max()
