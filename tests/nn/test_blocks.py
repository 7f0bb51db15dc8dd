"""Every block behaves like one of torch's own modules."""

import copy
import io
import math
import pickle

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import qdwt
from qdwt.nn import Downsample, MagnitudeLoss, Scattering, Upsample, WaveletConv2d, WaveletLoss, WaveletPool2d

CHANNELS = 7


class AgainstAFlip(WaveletLoss):
    """A loss with one input, like the other blocks."""

    def forward(self, x):
        return super().forward(x, x.flip(-1) / 2)


class MagnitudesAgainstAFlip(MagnitudeLoss):
    def forward(self, x):
        return super().forward(x, x.flip(-1) / 2)


#: How to make each block, its channels, and the length of a side of its output.
MAPS = {
    "down": (Downsample, 7 * CHANNELS, lambda n: math.ceil(n / 2)),
    "up": (Upsample, 1, lambda n: 2 * n),
    "pool": (WaveletPool2d, CHANNELS, lambda n: math.ceil(n / 2)),
    "pool-twice": (lambda: WaveletPool2d(2, "frame", mode="symmetric"), CHANNELS, lambda n: math.ceil(n / 4)),
    "conv": (lambda: WaveletConv2d(CHANNELS, 3), CHANNELS, lambda n: n),
    "scattering": (lambda: Scattering(2), 49 * CHANNELS, lambda n: math.ceil(n / 4)),
    "compact-down": (lambda: Downsample("compact"), 7 * CHANNELS, lambda n: math.ceil(n / 2)),
    "haar-down": (lambda: Downsample("haar"), 4 * CHANNELS, lambda n: math.ceil(n / 2)),
    "compact-up": (lambda: Upsample("compact"), 1, lambda n: 2 * n),
    "compact-pool": (lambda: WaveletPool2d(2, "compact", mode="symmetric"), CHANNELS, lambda n: math.ceil(n / 4)),
    "compact-conv": (lambda: WaveletConv2d(CHANNELS, 3, 1, "compact", stride=2), CHANNELS, lambda n: math.ceil(n / 2)),
    "compact-scattering": (lambda: Scattering(1, "compact-complex"), 7 * CHANNELS, lambda n: math.ceil(n / 2)),
}
BLOCKS = {name: make for name, (make, *_) in MAPS.items()} | {
    "loss": lambda: AgainstAFlip(2, direction_weights=range(6)),
    "complex-loss": lambda: AgainstAFlip(2, "complex", level_weights=[1, 2]),
    "magnitude-loss": lambda: MagnitudesAgainstAFlip(misalignment=1),
    "compact-magnitude-loss": lambda: MagnitudesAgainstAFlip("compact-complex", misalignment=0.5),
}


@pytest.fixture(params=BLOCKS)
def block(request, device):
    return BLOCKS[request.param]().to(device)


@pytest.fixture
def x(device):
    return torch.rand(2, CHANNELS, 9, 12, device=device)


@pytest.mark.parametrize("name", MAPS)
def test_any_size_gives_the_size_of_a_strided_layer(name):
    make, channels, side = MAPS[name]
    block = make()
    for batch, height, width in [(1, 1, 1), (2, 1, 6), (2, 2, 3), (1, 33, 34), (1, 37, 8), (0, 4, 5)]:
        y = block(torch.rand(batch, CHANNELS, height, width))
        assert y.shape == (batch, channels, side(height), side(width))
        assert y.isfinite().all()


@pytest.mark.parametrize("name", MAPS)
def test_unbatched_input_and_vmap(name, x):
    block = BLOCKS[name]().to(x.device)
    assert_close(block(x[1]), block(x)[1])
    assert_close(torch.func.vmap(block)(x), block(x))


@pytest.mark.parametrize("name", MAPS)
def test_the_output_has_the_layout_of_the_input(name, x):
    block = BLOCKS[name]().to(x.device)
    plain = block(x)
    last = block.to(memory_format=torch.channels_last)(x.contiguous(memory_format=torch.channels_last))
    assert plain.is_contiguous()
    assert last.is_contiguous(memory_format=torch.channels_last)
    assert_close(last, plain)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_other_precisions(block, x, dtype):
    x = x.to(dtype).requires_grad_()
    y = block.to(dtype)(x)
    y.sum().backward()
    assert y.dtype == x.grad.dtype == dtype
    assert x.grad.isfinite().all()
    expected = block.float()(x.float())
    assert (y - expected).norm() < max(2 * torch.finfo(dtype).eps, 1e-5) * expected.norm()


def test_autocast(block, x):
    conv, gradients = nn.Conv2d(CHANNELS, CHANNELS, 1).to(x.device), []
    for enabled in (False, True):
        with torch.autocast(x.device.type, torch.bfloat16, enabled):
            y = block(conv(x))
        assert y.dtype == (torch.bfloat16 if enabled and y.ndim else torch.float32)
        gradients += torch.autograd.grad(y.float().square().mean(), conv.weight)
    assert (gradients[1] - gradients[0]).norm() < 0.03 * gradients[0].norm()


def test_gradients_are_right(block, x):
    x = x[:1, :, :5, :8].double().requires_grad_()
    assert torch.autograd.gradcheck(block.double(), x, fast_mode=True)
    assert torch.autograd.gradgradcheck(block, x, fast_mode=True)


@pytest.mark.parametrize("value", [0.0, 1e-25, 1.0])
def test_two_derivatives_are_finite_on_flat_input(block, x, value):
    x = torch.full_like(x, value).requires_grad_()
    (first,) = torch.autograd.grad(block(x).exp().sum(), x, create_graph=True)
    (second,) = torch.autograd.grad(first.square().sum(), x)
    assert first.isfinite().all()
    assert second.isfinite().all()


def test_the_output_can_be_changed_in_place(block, x):
    x.requires_grad_()
    assert_close(*(torch.autograd.grad(y.sum(), x) for y in (block(x).mul_(2), 2 * block(x))))


def test_copies(block, x):
    for twin in (copy.deepcopy(block), pickle.loads(pickle.dumps(block))):
        assert twin(x).equal(block(x))
    assert bool(block.state_dict()) == isinstance(block, WaveletConv2d)


def test_the_meta_device(block, x):
    assert block(x).shape == block.to("meta")(x.to("meta")).shape


@pytest.mark.skipif(torch.__version__ < "2.7", reason="a dynamic batch; see docs/installing.md")
def test_export(block, x):
    file = io.BytesIO()
    torch.export.save(torch.export.export(block, (x,), dynamic_shapes=({0: torch.export.Dim("batch")},)), file)
    larger = torch.cat([x, 1 - x[:1]])
    assert_close(torch.export.load(file).module()(larger), block(larger))


@pytest.mark.slow
def test_compile_traces_one_graph(block, x):
    torch.compiler.reset()
    x = x.contiguous(memory_format=torch.channels_last).requires_grad_()
    ours, expected = torch.compile(block, fullgraph=True, backend="aot_eager", dynamic=True)(x), block(x)
    assert_close(ours, expected)
    assert_close(*(torch.autograd.grad(y.square().sum(), x) for y in (ours, expected)))


class Everything(nn.Module):
    """Each block, and the thresholds on complex bands, in one model, because an export to ONNX takes seconds."""

    def __init__(self):
        super().__init__()
        self.blocks, self.layer = nn.ModuleList(), qdwt.QDWT(1, "complex")
        self.blocks.extend(make() for name, make in BLOCKS.items() if not name.startswith(("compact", "haar")))

    def forward(self, x):
        shrunk = qdwt.hard_threshold(qdwt.soft_threshold(self.layer(x), 0.1), torch.full((1, 6), 1e-6))
        return *(block(x) for block in self.blocks), self.layer.inverse(shrunk)


@pytest.mark.slow
def test_onnx():
    pytest.importorskip("onnxscript")
    runtime = pytest.importorskip("onnxruntime")
    model, (example, x) = Everything().eval(), torch.rand(2, 2, CHANNELS, 9, 12)
    program = torch.onnx.export(model, (example,), dynamo=True, verbose=False)
    session = runtime.InferenceSession(program.model_proto.SerializeToString(), providers=["CPUExecutionProvider"])
    for images in (x, 0 * x):
        results = session.run(None, {"x": images.numpy()})
        assert_close([torch.from_numpy(result) for result in results], list(model(images)), rtol=1e-4, atol=1e-5)


def test_reprs():
    blocks = [
        Downsample(),
        Upsample(),
        WaveletPool2d(),
        WaveletConv2d(8, (3, 5), bias=False),
        WaveletLoss(2, level_weights=[2, 1], reduction="sum"),
        Scattering(order=1),
    ]
    assert [repr(block) for block in blocks] == [
        "Downsample(wavelet='frame')",
        "Upsample(wavelet='frame')",
        "WaveletPool2d(levels=1, wavelet='complex', mode='periodic')",
        "WaveletConv2d(8, kernel_size=(3, 5), levels=2, wavelet='frame', mode='periodic', bias=False)",
        "WaveletLoss(levels=2, wavelet='frame', mode='periodic', level_weights=(2.0, 1.0), reduction='sum')",
        "Scattering(levels=3, wavelet='complex', mode='periodic', order=1)",
    ]


X = torch.zeros(2, 7, 4, 6)
TWELVE = qdwt.banks.ComplexFrame(directions=12)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Downsample()(X[0, 0]), ValueError, r"Downsample takes \(B, C, H, W\).*\(4, 6\)"),
        (lambda: Downsample()(X[..., :0]), ValueError, r"at least 1.*\(2, 7, 4, 0\)"),
        (lambda: Downsample()(X.byte()), TypeError, r"uint8.*\.float\(\)"),
        (lambda: WaveletPool2d()(X.numpy()), TypeError, "ndarray.*as_tensor"),
        (lambda: Downsample("orthonormal"), ValueError, "'orthonormal'.*use 'frame'"),
        (lambda: Upsample("complex"), ValueError, "'complex'.*use 'frame'"),
        (lambda: Upsample()(X[:, :4]), ValueError, r"\(B, 7C, h, w\).*\(2, 4, 4, 6\)"),
        (lambda: Upsample()(X, size=(9, 12)), ValueError, r"\(2, 7, 4, 6\).*\(8, 12\).*\(9, 12\)"),
        (lambda: Upsample()(X, size=(8, 10)), ValueError, r"\(8, 12\).*\(8, 10\)"),
        (lambda: Upsample()(X, size=8), TypeError, "two integers"),
        (lambda: WaveletConv2d(8)(X), ValueError, r"\(B, 8, H, W\).*\(2, 7, 4, 6\)"),
        (lambda: WaveletConv2d(7)(X[None]), ValueError, r"\(1, 2, 7, 4, 6\)"),
        (lambda: WaveletConv2d(0), ValueError, "channels must be at least 1"),
        (lambda: WaveletConv2d(8, 2.5), TypeError, "kernel_size"),
        (lambda: WaveletConv2d(8, wavelet="complex"), ValueError, "real bands"),
        (lambda: WaveletLoss()(X, X[:1]), ValueError, r"\(2, 7, 4, 6\) and \(1, 7, 4, 6\)"),
        (lambda: WaveletLoss()(X, X.byte()), TypeError, "target.*uint8"),
        (lambda: WaveletLoss(level_weights=[1, 2]), ValueError, "3 entries, got 2"),
        (lambda: WaveletLoss(level_weights=2), TypeError, "list of 3 numbers"),
        (lambda: WaveletLoss(direction_weights=[1] * 12), ValueError, "6 entries, got 12"),
        (lambda: WaveletLoss(direction_weights=torch.ones(6, requires_grad=True)), TypeError, "fixed number"),
        (lambda: WaveletLoss(2, [TWELVE, "complex"], direction_weights=[1] * 6), ValueError, r"\[6, 12\]"),
        (lambda: WaveletLoss(low_weight=-1), ValueError, "zero or more"),
        (lambda: WaveletLoss(reduction="max"), ValueError, "'mean'"),
        (lambda: Scattering(order=3), ValueError, "0, 1 or 2"),
        (lambda: Scattering(wavelet="frame"), ValueError, "use 'complex'"),
        (lambda: Scattering()(X * 1j), TypeError, "real images"),
    ],
)
def test_refusals_name_the_remedy(call, error, message):
    with pytest.raises(error, match=message):
        call()
