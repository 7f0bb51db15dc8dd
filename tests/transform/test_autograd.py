import pytest
import torch
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import qdwt


def bend(layer, x):
    """Both directions, with something nonlinear between them."""
    return layer.inverse(layer(x).map(torch.sin))


def test_first_and_second_derivatives_match_finite_differences(layer, device):
    x = torch.rand(1, 7, 8, dtype=torch.float64, device=device, requires_grad=True)
    options = {"fast_mode": True, "nondet_tol": 1e-10 if x.is_cuda else 0}
    assert torch.autograd.gradcheck(
        lambda x: bend(layer, x), x, check_forward_ad=True, check_batched_grad=True, **options
    )
    assert torch.autograd.gradgradcheck(lambda x: bend(layer, x), x, **options)


def test_one_band_alone_gets_its_gradient(layer, device):
    coeffs = layer.requires_grad_(False)(torch.rand(2, 12, 16, dtype=torch.float64, device=device))
    band = coeffs.bands[1].clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda band: layer.inverse(coeffs.replace(bands=[coeffs.bands[0], band])),
        band,
        fast_mode=True,
        nondet_tol=1e-10,
    )


def test_a_loss_on_one_band(layer, device):
    x = torch.rand(12, 16, device=device, requires_grad=True)
    coeffs = layer(x)
    coeffs.bands[0][2].real.sum().backward()
    assert_close(x.grad, layer.adjoint(coeffs.map(torch.ones_like).select(levels=0, directions=2)))


@pytest.mark.filterwarnings("error:.*batching rule")
def test_torch_func(layer, device):
    qdwt.clear_cache()
    x = torch.rand(5, 3, 6, dtype=torch.float64, device=device)
    jacobian = torch.func.jacrev(lambda x: bend(layer, x))(x[:, 0])
    looped = torch.stack([bend(layer, image) for image in x.unbind(1)])
    assert_close(torch.func.vmap(lambda x: bend(layer, x), in_dims=1)(x), looped)
    assert_close(layer.inverse(torch.func.vmap(layer)(x.transpose(0, 1))), x.transpose(0, 1))
    point, direction = x[:, 0], x[:, 1]
    difference = (bend(layer, point + 1e-6 * direction) - bend(layer, point - 1e-6 * direction)) / 2e-6
    assert_close(torch.func.jvp(lambda x: bend(layer, x), (point,), (direction,))[1], difference)
    assert_close(torch.tensordot(jacobian, direction), difference)


def test_vmap_and_jvp_over_the_lowpass_alone(layer, device):
    coeffs = layer(torch.rand(8, 8, device=device))
    lows = torch.rand(3, *coeffs.low.shape, device=device)

    def invert(low):
        return layer.inverse(coeffs.replace(low=low))

    assert_close(torch.func.vmap(invert)(lows), torch.stack([invert(low) for low in lows]))
    assert_close(torch.func.jvp(invert, (lows[0],), (lows[1],))[1], invert(lows[0] + lows[1]) - invert(lows[0]))


def test_training_after_a_first_call_in_inference_mode(layer, device):
    qdwt.clear_cache()
    x = torch.rand(2, 16, 20, device=device)
    with torch.inference_mode():
        layer.inverse(layer(x))
    layer.inverse(layer(x.requires_grad_())).sum().backward()
    assert_close(x.grad, torch.ones_like(x))


@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing(layer, reentrant, device):
    x, y = (torch.linspace(0, 9, 192, device=device).sin().view(12, 16).requires_grad_() for _ in range(2))
    bend(layer, x).square().sum().backward()
    checkpoint(bend, layer, y, use_reentrant=reentrant).square().sum().backward()
    assert_close(y.grad, x.grad)


@pytest.mark.parametrize("shape", [(16, 16), (1, 16, 16), (2, 3, 16, 16)])
def test_outputs_can_be_changed_in_place(layer, shape, device):
    x = torch.randn(shape, device=device, requires_grad=True)
    (expected,) = torch.autograd.grad(layer.inverse(layer(x).map(torch.tanh)).relu().sum(), x)
    layer.inverse(layer(x).map(torch.tanh_)).relu_().sum().backward()
    assert_close(x.grad, expected)


@pytest.mark.parametrize("mode", ["periodic"])
def test_functionalize(layer, device):
    x = torch.rand(2, 9, 12, device=device)
    assert_close(torch.func.functionalize(lambda x: bend(layer, x))(x), bend(layer, x))


def test_a_gradient_of_lazy_zeros(path):
    x = torch.rand(8, 8, requires_grad=True)
    low, bands = qdwt.decompose(x, 1)
    (low.sum() + bands[0].sgn().sum()).backward()
    assert_close(x.grad, torch.full_like(x, 0.5))
