from pathlib import Path

import pytest
import safetensors.torch
import torch
from torch.testing import assert_close
from torch.utils.flop_counter import FlopCounterMode

import qdwt
from qdwt import IQDWT, QDWT
from qdwt.banks import projection

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(params=["orthonormal", "frame", "tuned"])
def name(request):
    return request.param


def sparsity(layer, x):
    return sum(band.abs().mean() for band in layer(x).bands)


def test_it_starts_from_the_named_bank(name, device):
    x = torch.rand(2, 25, 31, device=device)
    assert_close(QDWT(2, name, learnable=True).to(device)(x).flatten(), QDWT(2, name)(x).flatten())


@pytest.mark.parametrize("rate", [1e-3, 1.0])
def test_it_is_exact_after_every_step(name, rate, device):
    layer, x = QDWT(2, name, learnable=True).to(device), torch.rand(4, 16, 16, device=device).cumsum(1) / 8
    optimiser, before = torch.optim.Adam(layer.parameters(), rate), sparsity(layer, x).item()
    for size in [(16, 16), (25, 31), (8, 40), (1, 1), (16, 16)]:
        optimiser.zero_grad()
        sparsity(layer, x).backward()
        optimiser.step()
        other = torch.rand(size, device=device)
        assert_close(layer.inverse(layer(other)), other, atol=1e-5, rtol=0)
    assert sparsity(layer, torch.ones_like(x)) < 1e-5
    assert rate == 1 or sparsity(layer, x) < before


@pytest.mark.parametrize("decimate", [True, False])
def test_the_kernels_get_the_right_gradient(name, decimate):
    layer, x = QDWT(2, name, decimate=decimate, learnable=True).double(), torch.rand(8, 16, dtype=torch.float64)

    def through(kernels):
        coeffs = torch.func.functional_call(layer, {"kernels": kernels}, x).map(torch.sin)
        return torch.func.functional_call(IQDWT(layer), {"layer.kernels": kernels}, (coeffs,))

    kernels = (0.01 * torch.randn_like(layer.kernels)).requires_grad_()
    assert torch.autograd.gradcheck(through, kernels, fast_mode=True, check_forward_ad=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(through, kernels, fast_mode=True)


@pytest.mark.parametrize(("size", "levels"), [((12, 20), 1), ((2, 6), 1), ((24, 40), 3)])
def test_the_fast_gradient_is_the_one_that_autograd_finds_step_by_step(name, size, levels, monkeypatch, path):
    monkeypatch.setattr("qdwt.transform.fourier.plain.PIECE", 500)
    layer, x = QDWT(levels, name, learnable=True, dtype=torch.float64), torch.rand(3, *size, dtype=torch.float64)
    torch.nn.init.normal_(layer.kernels, std=0.01)

    def gradients():
        y = layer.inverse(layer(x.requires_grad_()).map(torch.sin))
        return torch.autograd.grad(y.square().sum() + layer.lowpass(x).sin().sum(), [x, layer.kernels])

    fast = gradients()
    monkeypatch.setattr("qdwt.transform.routes.is_recording", lambda: True)
    assert_close(fast, gradients())


@pytest.mark.parametrize("name", ["frame", "orthonormal"])
def test_single_precision_is_exact_where_the_projection_is_badly_conditioned(name, monkeypatch):
    layer, x = QDWT(1, name, learnable=True), torch.rand(64, 64)
    with torch.no_grad():
        layer.kernels[:] = 3 * torch.randn(17, 17) + 0.01 * torch.randn(7, 17, 17)  # seven nearly equal filters
        assert_close(layer.inverse(layer(x)), x, atol=5e-6, rtol=0)
        monkeypatch.setattr(
            "qdwt.transform.fourier.projection.is_recording", lambda: True
        )  # the fixed steps that a GPU takes
        assert_close(layer.inverse(layer(x)), x, atol=5e-6, rtol=0)


def test_a_layer_built_on_the_meta_device_resets_to_its_start(name):
    layer = QDWT(2, name, learnable=True, device="meta", dtype=torch.float64).to_empty(device="cpu")
    torch.nn.init.constant_(layer.kernels, torch.nan)
    layer.reset_parameters()
    assert_close(layer.state_dict(), QDWT(2, name, learnable=True, dtype=torch.float64).state_dict())
    assert_close(layer(x := torch.rand(16, 16)).flatten(), QDWT(2, name)(x).flatten())


def test_freezing_gives_an_ordinary_bank(name, tmp_path):
    layer, x = QDWT(2, name, learnable=True), torch.rand(24, 32)
    with torch.no_grad():
        layer.kernels += 0.01 * torch.randn(7, 17, 17)
        expected, design = layer(x).flatten(), layer.freeze()
        layer.kernels.zero_()
    qdwt.filter_bank(design, (24, 32)).save(tmp_path / "bank.npz")
    for wavelet in (design, qdwt.FilterBank.load(tmp_path / "bank.npz")):
        assert not QDWT(2, wavelet).state_dict()
        assert_close(QDWT(2, wavelet)(x).flatten(), expected)
    assert_close(QDWT(2, design, learnable=True)(x).flatten(), expected)


@pytest.mark.parametrize("base", ["orthonormal", "frame"])
def test_a_version_1_checkpoint_still_means_the_same(base):
    stored, layer = safetensors.torch.load_file(SAMPLES / "learnable-v1.safetensors"), QDWT(2, base, learnable=True)
    state = {key: stored[key] for key in ("kernels", "version")}
    layer.load_state_dict(state)
    assert_close(layer(stored["input"]).flatten(), stored[base])
    with pytest.raises(ValueError, match="upgrade"):
        layer.load_state_dict(state | {"version": torch.tensor(2)})


def test_the_version_survives_deferred_initialisation():
    state = QDWT(learnable=True).to("meta").to_empty(device="cpu").state_dict()
    QDWT(learnable=True).load_state_dict(state)
    assert state["version"] == 1


def test_off_the_cpu_the_projection_uses_no_matrix_product_that_tf32_could_round():
    class OffTheCpu(torch.Tensor):
        is_cpu = False

    a, b = torch.randn(4, 3, 5, dtype=torch.complex64), torch.randn(7, 1, 5, 2, dtype=torch.complex64)
    assert_close(projection.product(a.as_subclass(OffTheCpu), b).as_subclass(torch.Tensor), a @ b)
    with FlopCounterMode(display=False) as counter:
        QDWT(1, learnable=True, device="meta")(torch.empty(8, 8, device="meta"))
    assert counter.get_total_flops() == 0
