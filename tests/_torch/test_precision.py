"""No setting of TF32 changes a result by more than rounding. A dispatch mode rounds on the CPU as a GPU would."""

import pytest
import torch
from torch.nn import functional as F
from torch.utils._python_dispatch import TorchDispatchMode

from qdwt import QDWT
from qdwt._torch import precision

aten = torch.ops.aten
ROUNDING = aten.convolution, aten.convolution_backward, aten.mm, aten.bmm, aten.addmm


class Tf32(TorchDispatchMode):
    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.overloadpacket in ROUNDING or (operator.overloadpacket is aten._convolution and args[-1]):
            args = [rounded(x) if torch.is_tensor(x) and x.dtype == torch.float32 else x for x in args]
        return operator(*args, **kwargs or {})


def rounded(x):
    return ((x.view(torch.int32) + 0x1000) & -0x2000).view(torch.float32)


@pytest.fixture
def tf32(monkeypatch):
    """The real setting, and the stand-in for it."""
    monkeypatch.setattr(precision, "_rounds_convolutions", lambda x: x.dtype == torch.float32)
    torch.set_float32_matmul_precision("high")
    with Tf32():
        yield
    torch.set_float32_matmul_precision("highest")


def error(function, *inputs):
    """Of a result in float32, its gradients and their gradients, relative to those in float64."""

    def derivatives(dtype):
        leaves = [x.to(dtype).requires_grad_() for x in inputs]
        result = function(*leaves)
        first = torch.autograd.grad(result.square().sum(), leaves, create_graph=True)
        return result, *first, *torch.autograd.grad(sum(x.square().sum() for x in first), leaves)

    pairs = zip(derivatives(torch.float32), derivatives(torch.float64), strict=True)
    return max((a - b).norm().item() / b.norm().item() for a, b in pairs)


@pytest.mark.parametrize(("stride", "dilation", "padding"), [(1, 1, 1), (2, 1, 0), ((1, 2), (3, 1), 0)])
def test_convolutions(tf32, device, stride, dilation, padding):
    x, weight = torch.randn(2, 3, 12, 11, device=device), torch.randn(4, 3, 3, 2, device=device)
    assert error(lambda x, w: precision.exact_conv2d(x, w, stride, dilation, padding=padding), x, weight) < 2e-6
    assert error(lambda x, w: F.conv2d(x, w, None, stride, padding, dilation), x, weight) > 1e-5


def test_convolutions_under_vmap(tf32, device):
    x, weight = torch.randn(2, 2, 3, 12, 11, device=device), torch.randn(4, 3, 3, 2, device=device)
    assert error(torch.vmap(precision.exact_conv2d, (0, None)), x, weight) < 2e-6


def test_the_gradient_of_a_weight(tf32, device):
    x, y = torch.randn(2, 3, 12, 11, device=device), torch.randn(2, 4, 10, 10, device=device)
    assert error(lambda x, y: precision.exact_conv2d_weight(x, (4, 3, 3, 2), y), x, y) < 2e-6


def test_matrix_products(tf32, device):
    a, b = torch.randn(5, 40, device=device), torch.randn(40, 30, device=device)
    assert error(precision.exact_matmul, a, b) < 2e-6 < 1e-5 < error(torch.matmul, a, b)


@pytest.mark.parametrize(("wavelet", "decimate"), [("compact", True), ("compact", False)])
def test_a_learnable_layer(tf32, device, wavelet, decimate):
    layer = QDWT(2, wavelet, learnable=True, decimate=decimate).to(device)
    ((name, weights),) = layer.named_parameters()

    def coefficients(x, weights):
        return torch.func.functional_call(layer, {name: weights}, x).flatten().tanh()

    assert error(coefficients, torch.randn(2, 16, 16, device=device), torch.randn_like(weights) / 4) < 2e-5
