"""The Triton kernels of the compact wavelets, in its interpreter, against the plain engine."""

import functools
import importlib
import random

import pytest
import torch

from qdwt import QDWT
from qdwt._torch.dtypes import working
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt._triton import guard, runtime
from qdwt.banks import Compact, CompactComplex
from qdwt.transform.compact.gpu import fallback, launch, plan, trial

EDGES = "wrap", "mirror", "open"
ALL_CASES = trial.CASES  # the fixtures keep only the smallest
slow = functools.partial(pytest.param, marks=pytest.mark.slow)
close = functools.partial(torch.testing.assert_close, rtol=0, atol=1e-12, equal_nan=True)


def sample(taps, shape, edges="wrap", adds_mirrored=True, dtype=torch.float64, **fields):
    """A level, with these taps or random ones of this shape. The interpreter's time goes with their number."""
    taps = trial.sample_taps(taps, working(dtype)) if isinstance(taps, tuple) else torch.tensor(taps).to(working(dtype))
    return trial.sample_level(shape, taps, edges, adds_mirrored)._replace(dtype=dtype, **fields), taps


def both_ways(level, taps):
    """Each result of the kernels on noise, beside the plain engine's in float64."""
    for name in "split", "merge":
        inputs = trial.sample_inputs(name, level)
        doubles = [x.to(torch.promote_types(x.dtype, torch.float64)) for x in (*inputs, taps)]
        ours, plain = getattr(launch, name)(level, *inputs, taps), getattr(fallback, name)(level, *doubles)
        yield from zip(ours, plain, strict=True) if name == "split" else [(ours, plain)]


def assert_is_right(level, taps, launches):
    for result, expected in both_ways(level, taps):
        rounding = 2 * torch.finfo(result.dtype).eps * max(float(expected.abs().max()), 1) if result.numel() else 0
        close(result.to(expected.dtype), expected, atol=max(rounding, 1e-12))
        assert result.stride() == level.strides(result.shape)
    assert all(one.wrote_each_output_once() for one in launches)


@pytest.mark.parametrize("adds_mirrored", [False, True])
@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize(("n", "size"), [(4, (5, 6)), slow(6, (1, 2))])
def test_every_border_and_each_element_written_once(trusted, n, size, edges, adds_mirrored):
    taps = (2, n, n) if edges == "mirror" else (2, n)
    assert_is_right(*sample(taps, (1, 3, *size), edges, adds_mirrored), trusted)
    has_copies = adds_mirrored or edges == "mirror"
    assert [one.name for one in trusted] == ["split", "merge", "add_copies"][: 2 + has_copies] or size == (1, 2)


@pytest.mark.parametrize("seed", [*range(3), *map(slow, range(3, 12))])
def test_random_levels(trusted, seed):
    draw = random.Random(seed)
    taps = draw.choice([(3, 2, 2), (3, 4, 4), (2, 2), (2, 2), (2, 4), (2, 6), (1, 4), (1, 4, 4)])
    depth = [draw.randint(1, 3)] * (taps == (2, 2) and draw.random() < 0.7)
    shape = draw.randint(1, 2), draw.randint(1, 3), *depth, draw.randint(1, 17), draw.randint(1, 9)
    edges = draw.choice(EDGES if len(taps) == 3 else ["wrap", "open"])
    fields = {"channels_last": draw.random() < 0.5, "paired": taps[0] == 3 and draw.random() < 0.5}
    assert_is_right(*sample(taps, shape, edges, draw.random() < 0.5, **fields), trusted)


@pytest.mark.parametrize(
    ("taps", "dtype", "edges"),
    [
        ((7, 8, 8), torch.float16, "wrap"),
        ((2, 10), torch.float16, "wrap"),
        slow((7, 8, 8), torch.bfloat16, "open"),
        slow((1, 8, 8), torch.float32, "open"),
        slow((2, 16), torch.bfloat16, "open"),
        slow((1, 14, 14), torch.float32, "mirror"),
    ],
    ids=str,
)
def test_long_taps_and_half_precision(trusted, taps, dtype, edges):
    assert_is_right(*sample(taps, (1, 2, 5, 9), edges, dtype=dtype), trusted)
    assert trusted[0].dtypes == [dtype, torch.float32, dtype, dtype]


@pytest.mark.parametrize(
    ("design", "capability"), [(Compact(), 80), (CompactComplex(), 90), slow(CompactComplex(), 80)], ids=str
)
def test_tensor_cores_keep_the_precision_of_float32(trusted, design, capability, monkeypatch):
    """The fixture's have only the 11 bits of TF32, whose error would be a thousand times as large."""
    monkeypatch.setattr(runtime, "target", lambda device: runtime.Target(32, capability))
    level, taps = sample(design.taps, (1, 2, 4, 14), dtype=torch.float32, paired=design.is_complex)
    assert plan.split(level).constants["METHOD"] == "matrix"
    for result, expected in both_ways(level, taps):
        assert (result - expected).norm() < 2 * torch.finfo(torch.float32).eps * expected.norm()


@pytest.mark.parametrize(
    ("taps", "depth", "adds_mirrored"), [(2, 3, True), (2, 3, False), slow(2, 4, True), (1, 1, True)]
)
def test_volumes(trusted, taps, depth, adds_mirrored):
    assert_is_right(*sample((taps, 2), (2, 1, depth, 4, 6), "open", adds_mirrored), trusted)


@pytest.mark.parametrize(
    ("name", "mode", "dims"),
    [("compact", "periodic", 2), ("haar", "zero", 3), slow("compact", "symmetric", 2), slow("db2", "symmetric", 2)],
)
def test_a_layer_takes_one_launch_for_each_level_and_direction(trusted, name, mode, dims, monkeypatch):
    if name == "db2":
        pytest.importorskip("pywt")
    layer, x = QDWT(2, name, mode=mode, dims=dims), laid_out(torch.randn(1, 2, *(3, 5, 10)[-dims:]), True)
    coeffs = layer(x)
    close(y := layer.inverse(coeffs), x, atol=1e-5)
    assert [one.name for one in trusted] == ["split", "split", "merge", "merge"]
    assert is_channels_last(y) == is_channels_last(coeffs.low) == (dims == 2)
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    close(coeffs.flatten(), layer(x).flatten(), atol=1e-5)


@pytest.mark.slow
def test_a_learnable_layer_gets_the_same_gradients(trusted, monkeypatch):
    layer, x = QDWT(1, "compact", learnable=True), torch.randn(2, 5, 8, requires_grad=True)

    def gradients():
        return torch.autograd.grad(layer.inverse(layer(x).map(torch.tanh)).sin().sum(), [x, *layer.parameters()])

    ours = gradients()
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    close(ours, gradients(), atol=2e-5)


def test_any_strides_and_lazy_conjugates(trusted):
    level, taps = sample((3, 2, 2), (2, 3, 4, 6), paired=True)
    x = torch.randn(1, 3, 13, 9, dtype=torch.float64)[..., 1::2, 1::2].mT.expand(2, -1, -1, -1)
    close(launch.split(level, x, taps), fallback.split(level, x, taps))
    parts = x[..., :2, 3:], torch.randn(2, 3, 1, 3, 2, dtype=torch.complex128).mT.conj()
    close(launch.merge(level, *parts, taps), fallback.merge(level, *parts, taps))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    ("taps", "dtype"),
    [
        ((2, 6), torch.float32),
        slow((7, 8, 8), torch.float32),
        slow((2, 10), torch.float16),
        slow((13, 14, 14), torch.float32),
    ],
    ids=str,
)
def test_a_nan_reaches_only_what_the_taps_reach(trusted, taps, dtype, monkeypatch):
    """Where that is, the plain engine shows with taps of ones. Each plane has one NaN, and the last none."""
    monkeypatch.setattr(plan, "BUSY_LANES", 1)
    level, taps = sample(taps, (1, 3, 15, 20), "open", dtype=dtype)
    ones, x = torch.ones_like(taps), torch.zeros(level.image_shape, dtype=dtype)
    x[0, 0, 0, 0] = x[0, 1, -1, 9] = torch.nan
    parts = launch.split(level, x, taps)
    for part, reached in zip(parts, fallback.split(level, x.isnan().float(), ones), strict=True):
        assert torch.equal(part.isnan(), reached > 0)
    low, bands = parts = [torch.zeros_like(part) for part in parts]
    low[0, 0, 0, 0] = bands[0, 1, 1, 3, 6] = torch.nan
    reached = fallback.merge(level, low.isnan().float(), bands.isnan().float(), ones)
    assert torch.equal(launch.merge(level, *parts, taps).isnan(), reached > 0)


def test_the_other_order_of_the_axes(trusted, monkeypatch):
    kernels = importlib.import_module(launch.KERNELS)
    for name, axis in ("PART", kernels.LANE), ("LANE", kernels.PART):
        monkeypatch.setattr(kernels, name, axis)
    assert_is_right(*sample((2, 4), (1, 3, 3, 4), "open"), trusted)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        ("split", torch.float16, (2, 4), False, "wrap", False),
        ("merge", torch.float32, (3, 2, 2), False, "mirror", True),
    ],
)
def test_the_kernels_pass_their_trial(interpreter, kind, monkeypatch):
    monkeypatch.setattr(trial, "CASES", ALL_CASES)
    monkeypatch.setattr(plan, "LANES", 4096)
    assert guard._passes((trial.hold, torch.device("cpu"), *kind))


@pytest.mark.parametrize("channels_last", [False, True])
def test_offsets_beyond_two_to_the_31(trusted, channels_last, sparse, last_programs, monkeypatch):
    small, taps = sample((2, 2), (1, 8, 16, 16), dtype=torch.float32, channels_last=channels_last)
    level, last = small._replace(batch=(1 << 22) + 1), torch.randn(small.image_shape)

    def allocate(like, shape, strides):
        return sparse(shape, torch.float32).as_strided(shape, strides)

    monkeypatch.setattr(torch.Tensor, "new_empty_strided", allocate)
    x = allocate(None, level.image_shape, level.strides(level.image_shape))
    x[-1:] = last
    parts = launch.split(level, x, taps)
    close([part[-1:].clone() for part in parts], list(expected := fallback.split(small, last, taps)), atol=1e-5)
    close(launch.merge(level, *parts, taps)[-1:].clone(), fallback.merge(small, *expected, taps), atol=1e-5)


def test_a_level_whose_lanes_cannot_be_counted_is_left_to_torch():
    level, _ = sample((2, 2), (1, 1, 2, 2))
    assert plan.fits(level._replace(batch=1 << 29))
    assert not plan.fits(level._replace(batch=1 << 31))
