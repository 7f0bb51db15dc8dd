"""The separable wavelets and volumes, against PyWavelets."""

import collections
import copy
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from released.stored import image
from torch.testing import assert_close

import qdwt
from qdwt import QDWT

pywt = pytest.importorskip("pywt")
pytestmark = pytest.mark.filterwarnings("ignore:Level value of")

MODES = {"periodic": "periodization", "symmetric": "symmetric", "zero": "zero"}
KEYS = "ada", "aad", "add", "daa", "dda", "dad", "ddd"
FEW = "haar", "db2", "db3", "bior2.4", "coif3"
SAMPLES = Path(__file__).parents[1] / "samples"


def random(*shape):
    return torch.randn(shape, dtype=torch.float64)


def parts(coeffs):
    return [coeffs[0], *coeffs[1]]


def close(ours, theirs):
    assert_close(ours, theirs, rtol=0, atol=1e-10)


def by_pywavelets(x, name, mode, levels, dims=2):
    low, *details = pywt.wavedecn(x.numpy(), name, MODES[mode], levels, range(-dims, 0))
    keys = KEYS if dims == 3 else ("da", "ad", "dd")
    return [torch.tensor(low), *(torch.tensor(np.stack([d[k] for k in keys], -1 - dims)) for d in details[::-1])]


@pytest.mark.parametrize("family", ["haar", "db", "sym", "coif", "bior", "rbio", "dmey"])
def test_every_wavelet_gives_the_coefficients_of_pywavelets(family, mode):
    x = random(9, 14)
    for name in pywt.wavelist(family):
        close(parts(qdwt.decompose(x, 1, name, mode=mode)), by_pywavelets(x, name, mode, 1))


@pytest.mark.parametrize("name", FEW)
@pytest.mark.parametrize("size", [(1, 1), (2, 5), (16, 24), (21, 10)])
def test_any_size_and_the_inverse_of_other_coefficients(name, size, mode, path):
    layer, x = QDWT(3, name, mode=mode), random(2, 3, *size)
    coeffs = layer(x)
    close(parts(coeffs), by_pywavelets(x, name, mode, 3))
    close(layer.lowpass(x), coeffs.low)
    close(layer.inverse(coeffs), x)
    changed = coeffs.map(torch.sin)
    theirs = [changed.low.numpy(), *(tuple(bands.movedim(2, 0).numpy()) for bands in changed.bands[::-1])]
    close(layer.inverse(changed), torch.tensor(pywt.waverec2(theirs, name, MODES[mode]))[..., : size[0], : size[1]])


@pytest.mark.parametrize("name", FEW)
@pytest.mark.parametrize("size", [(1, 4, 3), (5, 6, 7), (8, 8, 12)])
def test_volumes(name, size, mode, path):
    layer, x = QDWT(2, name, mode=mode, dims=3), random(2, *size)
    close(parts(layer(x)), by_pywavelets(x, name, mode, 2, dims=3))
    close(layer.lowpass(x), layer(x).low)
    close(qdwt.reconstruct(layer(x)), x)
    assert layer.band_shapes(size) == [bands.shape[1:] for bands in layer(x).bands]


@pytest.mark.parametrize("depth", [1, 4, 5])
def test_compact_has_haar_along_the_depth(depth, mode, path):
    x, flat = random(2, depth, 9, 12), QDWT(1, "compact", mode=mode)
    low, high = (flat(torch.tensor(half)) for half in pywt.dwt(x.numpy(), "haar", MODES[mode], axis=1))
    bands = torch.cat([low.bands[0], high.low[:, :, None], high.bands[0]], 2).transpose(1, 2)
    close(parts(qdwt.decompose(x, 1, "compact", mode=mode, dims=3)), [low.low, bands])
    close(qdwt.reconstruct(qdwt.decompose(x, 3, "compact", mode=mode, dims=3)), x)


@pytest.mark.parametrize("name", FEW)
@pytest.mark.parametrize("dims", [2, 3])
def test_undecimated_is_the_stationary_transform(name, dims, path):
    x = random(2, *(4, 8, 12)[-dims:])
    low, *details = pywt.swtn(x.numpy(), name, 2, axes=range(-dims, 0), trim_approx=True)
    keys = KEYS if dims == 3 else ("da", "ad", "dd")
    theirs = [low, *(np.stack([d[key] for key in keys], 1) for d in details[::-1])]
    close(parts(qdwt.decompose(x, 2, name, decimate=False, dims=dims)), list(map(torch.tensor, theirs)))


@pytest.mark.parametrize("name", ["haar", "bior2.4", "compact", ["db2", "compact"], ["compact", "rbio3.1"]], ids=str)
@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("size", [(7, 10), (3, 6, 5)], ids=str)
def test_the_inverse_is_exact_and_every_map_has_its_adjoint(name, size, decimate, mode, path):
    layer, x = QDWT(2, name, mode=mode, decimate=decimate, dims=len(size)), random(2, *size).requires_grad_()
    coeffs = layer(x)
    close(layer.inverse(coeffs), x)
    low, *bands = others = [torch.randn_like(part).requires_grad_() for part in parts(coeffs)]
    product = sum((a * b).sum() for a, b in zip(parts(coeffs), others, strict=True))
    close(product, (x * layer.adjoint((low, bands), size=size)).sum())
    product = (x * layer.inverse((low, bands), size=size)).sum()
    close(product, sum((a * b).sum() for a, b in zip(torch.autograd.grad(product, others), others, strict=True)))
    product = (layer.lowpass(x) * low).sum()
    close(product, (torch.autograd.grad(product, x)[0] * x).sum())


@pytest.mark.parametrize("name", ["haar", "db3"])
@pytest.mark.parametrize("size", [(8, 12), (7, 9)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.complex64])
def test_results_keep_the_dtype_and_the_layout(name, size, dtype, path, device):
    x, layer = torch.randn(2, 3, *size, dtype=dtype).to(device, memory_format=torch.channels_last), QDWT(2, name)
    results = [*parts(layer(x)), layer.inverse(layer(x))]
    assert all(y.dtype == dtype and (y.movedim(1, -1).is_contiguous() or dtype.is_complex) for y in results)
    expected = [*by_pywavelets(x.cpu().to(torch.promote_types(dtype, torch.float64)), name, "periodic", 2), x.cpu()]
    tolerance = 0.05 if dtype == torch.bfloat16 else 1e-5
    assert_close([y.cpu() for y in results], expected, rtol=0, atol=tolerance, check_dtype=False)


@pytest.mark.parametrize("name", ["haar", "db2", "db4", "db10", "sym7", "coif2", "bior4.4", ["db3", "compact", "db2"]])
@pytest.mark.parametrize("side", [64, 69])
def test_the_cropped_lowpass_lines_up_with_the_image(name, side):
    """Of a ramp, a lowpass coefficient is the place where it is centred."""
    layer, ramp = QDWT(3, name, mode="symmetric"), torch.arange(4.0 * side, dtype=torch.float64).expand(3, -1)
    low = layer.crop_margin(layer.lowpass(ramp), -1, ramp.shape)
    assert low.shape == (1, -(-side // 2))
    assert abs(low[0, 16] / 8 - (8 * 16 + 3.5)) < (12 if name == "db10" else 8)  # whose energy lags behind its mean


@pytest.mark.parametrize("name", ["haar", "bior2.2", "compact", ["rbio1.3", "compact"]], ids=str)
@pytest.mark.parametrize("size", [(8, 12), (4, 4, 8)], ids=str)
def test_noise_gains_are_the_norms_of_the_wavelets(name, size):
    layer, impulses = QDWT(2, name, dims=len(size)), torch.eye(np.prod(size), dtype=torch.float64).view(-1, *size)
    norms = [bands.flatten(2)[:, :, 0].norm(dim=0).float() for bands in layer(impulses).bands]
    assert_close(list(layer.noise_gains(size)), norms)


def test_a_wavelet_object_of_pywavelets():
    x, taps = random(12, 10), pywt.Wavelet("bior2.2").filter_bank
    assert qdwt.decompose(x, 1, pywt.Wavelet("db2"))._settings.wavelets == ("db2",)
    own = pywt.Wavelet("db2", [np.multiply(m, 2.0 if i < 2 else 0.5) for i, m in enumerate(taps)])
    layer, file = copy.deepcopy(QDWT(2, own, mode="zero")), io.BytesIO()
    close(parts(layer(x)), by_pywavelets(x, own, "zero", 2))
    torch.save(layer(x), file)
    file.seek(0)
    close(qdwt.reconstruct(torch.load(file)), x)


def test_any_sequence_of_wavelets():
    layer = QDWT(2, collections.UserList(["haar", pywt.Wavelet("db2")]))
    assert layer.directions == (3, 3)
    assert QDWT(2, collections.UserList(["complex12", "complex"])).directions == (12, 6)


def test_stored_coefficients_of_version_3():
    assert_close(qdwt.reconstruct(torch.load(SAMPLES / "coefficients-v3.pt")), image(3, 6, 8))


def test_haar_needs_no_pywavelets():
    script = "import sys, torch, qdwt; qdwt.decompose(torch.ones(4, 4), 1, 'haar'); assert 'pywt' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QDWT(1, "db99"), "unknown wavelet 'db99'.*PyWavelets"),
        (lambda: QDWT(1, "morl"), "discrete wavelet"),
        (lambda: QDWT(1, "haar", learnable=True), "use 'compact'"),
        (lambda: QDWT(1, "frame", dims=3), "dims=3 takes 'compact' or a separable"),
        (lambda: QDWT(1, "compact-complex", dims=3), "dims=3 takes 'compact' or a separable"),
        (lambda: QDWT(1, "haar", dims=1), "dims must be 2"),
        (lambda: QDWT(2, ["haar", "frame"]), "cannot mix"),
        (lambda: QDWT(1, "haar", dims=3)(torch.ones(4, 4)), r"\(..., D, H, W\)"),
        (lambda: QDWT(1, "haar").inverse(QDWT(1, "haar", dims=3)(torch.ones(4, 4, 4))), "made with dims=3"),
        (lambda: qdwt.filter_bank("db2", (8, 8)), "three subbands"),
        (lambda: qdwt.plot.coefficients(QDWT(1, "haar", dims=3)(torch.ones(4, 4, 4))), "one of its slices"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", ["haar", "db3"])
@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("size", [(4, 5), (3, 4, 4)], ids=str)
def test_batched_and_forward_derivatives(name, decimate, size, mode):
    layer = QDWT(1, name, mode=mode, decimate=decimate, dims=len(size))

    def bend(x):
        return layer.inverse(layer(x).map(torch.sin)) + layer.lowpass(x).sum()

    x, options = random(*size).requires_grad_(), {"check_forward_ad": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(bend, x, fast_mode=True, **options)
    close(torch.vmap(bend)(torch.stack([x, -x]))[1], bend(-x))


def test_learnt_taps_get_their_gradient_from_volumes():
    layer, x = QDWT(1, "compact", learnable=True, dims=3, dtype=torch.float64), random(2, 4, 6)

    def loss(rotations):
        return torch.func.functional_call(layer, {"rotations": rotations}, x).bands[0].sin().sum()

    assert torch.autograd.gradcheck(loss, layer.rotations, fast_mode=True)


class Shrink(torch.nn.Module):
    def __init__(self, *args, **options):
        super().__init__()
        self.layer = QDWT(*args, **options)

    def forward(self, x):
        return self.layer.inverse(self.layer(x).map(torch.tanh))


GRAPHS = [
    ("haar", "periodic", True, 2),
    ("bior2.2", "symmetric", True, 2),
    ("db3", "zero", False, 2),
    ("haar", "periodic", True, 3),
]


def inputs(dims):
    return [torch.rand(2, 3, *size[-dims:]) for size in ((6, 16, 24), (9, 21, 13))]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mode", "decimate", "dims"), GRAPHS)
def test_one_compiled_or_exported_graph_takes_any_size(name, mode, decimate, dims):
    torch.compiler.reset()
    model, graphs = Shrink(1, name, mode=mode, decimate=decimate, dims=dims), []
    compiled = torch.compile(
        model, backend=lambda graph, _: graphs.append(graph) or graph, dynamic=True, fullgraph=True
    )
    free = {2 + i: torch.export.Dim(f"side{i}", min=5) for i in range(dims)}
    program = torch.export.export(model, (inputs(dims)[0],), dynamic_shapes=(free,)).module()
    for x in inputs(dims):
        assert_close([compiled(x), program(x)], [model(x)] * 2)
    assert len(graphs) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "mode", "decimate", "dims", "dynamo"), [*((*g, False) for g in GRAPHS), (*GRAPHS[0], True)]
)
def test_onnx_takes_any_size(name, mode, decimate, dims, dynamo, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    model, path = Shrink(1, name, mode=mode, decimate=decimate, dims=dims).eval(), tmp_path / "model.onnx"
    axes = {2 + i: f"side{i}" for i in range(dims)}
    free = {"dynamic_shapes": (axes,)} if dynamo else {"dynamic_axes": {"x": axes}}
    torch.onnx.export(model, (inputs(dims)[0],), path, input_names=["x"], dynamo=dynamo, verbose=False, **free)
    for x in inputs(dims):
        results = onnxruntime.InferenceSession(path).run(None, {"x": x.numpy()})
        assert_close(torch.tensor(results[0]), model(x))


@pytest.mark.slow
def test_a_program_returns_the_coefficients_of_any_volume():
    free = {2 + i: torch.export.Dim(f"side{i}", min=5) for i in range(3)}
    program, file = torch.export.export(QDWT(1, "haar", dims=3), (inputs(3)[0],), dynamic_shapes=(free,)), io.BytesIO()
    torch.export.save(program, file)
    x = inputs(3)[1]
    assert_close(qdwt.reconstruct(torch.export.load(io.BytesIO(file.getvalue())).module()(x)), x)
