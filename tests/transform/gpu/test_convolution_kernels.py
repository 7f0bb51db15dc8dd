"""The Triton kernels of the compact wavelets, in its interpreter, against the plain engine."""

import functools
import importlib
import random

import pytest
import torch

from qdwt import QDWT
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt._triton import guard, runtime
from qdwt.transform.compact import gpu, plain
from qdwt.transform.compact.geometry import make_grids
from qdwt.transform.compact.gpu import fallback, launch, trial

EDGES = "wrap", "mirror", "open"
ALL_CASES = trial.CASES  # the fixtures keep only the smallest
slow = functools.partial(pytest.param, marks=pytest.mark.slow)
close = functools.partial(torch.testing.assert_close, rtol=0, atol=1e-12, equal_nan=True)


def short_taps(n=4, filters=3, dtype=torch.float64):
    """The kernels take any taps, and the interpreter's time goes with their number."""
    return trial.sample_taps(filters, n, dtype, torch.default_generator)


def assert_matches_the_plain_engine(x, taps, grid, paired=False):
    """Both ways. The coefficients that are merged are noise, since a true image's would hide half of the faults."""
    parts, expected = gpu.analyse(x, [taps], [grid], [paired]), plain.analyse(x, [taps[0]], [grid], [paired])
    close(parts, expected)
    noise = [torch.randn_like(part) for part in parts]
    close(gpu.synthesise(noise, [taps], [grid]), plain.synthesise(noise, [taps[0]], [grid]))


@pytest.mark.parametrize("adds_mirrored", [False, True])
@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize(("n", "size"), [(4, (5, 6)), slow(4, (1, 2)), slow(6, (6, 7))])
def test_every_border_and_each_element_written_once(trusted, n, size, edges, adds_mirrored):
    x = torch.randn(1, 3, *size, dtype=torch.float64)
    assert_matches_the_plain_engine(x, short_taps(n), trial.sample_grid(size, n, edges, adds_mirrored))
    assert [one.name for one in trusted] == ["split", "merge"]
    assert all(one.wrote_each_output_once() for one in trusted)


@pytest.mark.parametrize("seed", [*range(4), *map(slow, range(4, 16))])
def test_random_levels(trusted, seed):
    draw = random.Random(seed)
    n, mode = draw.choice([2, 4, 4]), draw.choice(["periodic", "symmetric", "zero"])
    grid = make_grids([draw.randint(3, 17) for _ in "hw"], [n, n], [draw.random() < 0.5] * 2, mode)[draw.randrange(2)]
    x = torch.randn(draw.randint(1, 2), draw.randint(1, 5), grid.rows.length, grid.columns.length, dtype=torch.float64)
    x = laid_out(x, draw.random() < 0.5)
    assert_matches_the_plain_engine(x, short_taps(n), draw.choice([grid, grid.for_inverse()]), draw.random() < 0.5)
    assert all(one.wrote_each_output_once() for one in trusted)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("compact", "periodic"),
        slow("compact", "zero"),
        slow("compact", "symmetric"),
        slow("compact-complex", "symmetric"),
    ],
)
def test_a_layer_takes_one_launch_for_each_level_and_direction(trusted, name, mode, monkeypatch):
    layer, x = QDWT(2, name, mode=mode), torch.randn(1, 2, 7, 10)
    coeffs = layer(x)
    close(layer.inverse(coeffs), x, atol=1e-5)
    assert [one.name for one in trusted] == ["split", "split", "merge", "merge"]
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    close(coeffs.flatten(), layer(x).flatten(), atol=1e-5)


@pytest.mark.slow
def test_a_learnable_layer_gets_the_same_gradients(trusted, monkeypatch):
    layer = QDWT(1, "compact", learnable=True, dtype=torch.float64)
    x = torch.randn(2, 5, 8, dtype=torch.float64, requires_grad=True)

    def gradients():
        return torch.autograd.grad(layer.inverse(layer(x).map(torch.tanh)).sin().sum(), [x, *layer.parameters()])

    ours = gradients()
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    close(ours, gradients())


def test_the_lowpass_alone(trusted):
    x = torch.randn(1, 2, 5, 6, dtype=torch.float64)
    assert_matches_the_plain_engine(x, short_taps(filters=1), trial.sample_grid((5, 6), 4, "mirror", True))


@pytest.mark.parametrize("paired", [False, True])
def test_channels_last_stays_so(trusted, paired):
    x, taps = laid_out(torch.randn(3, 5, 4, 6, dtype=torch.float64), True), [short_taps(2)] * 2
    grids = make_grids((4, 6), [2, 2], [False] * 2, "periodic")
    parts = gpu.analyse(x, taps, grids, [paired] * 2)
    close(parts, plain.analyse(x, [taps[0][0]] * 2, grids, [paired] * 2))
    assert all(part.movedim(1, -1).is_contiguous() for part in parts)
    assert is_channels_last(gpu.synthesise(parts, taps, grids))
    assert all(one.wrote_each_output_once() for one in trusted)


def test_any_strides_and_lazy_conjugates(trusted):
    taps, grid = short_taps(2), trial.sample_grid((4, 6), 2, "wrap", True)
    x = torch.randn(1, 3, 13, 9, dtype=torch.float64)[..., 1::2, 1::2].mT.expand(2, -1, -1, -1)
    assert_matches_the_plain_engine(x, taps, grid)
    bands, low = torch.randn(2, 3, 1, 3, 2, dtype=torch.complex128).mT.conj(), x[..., :2, 3:]
    close(gpu.synthesise([bands, low], [taps], [grid]), plain.synthesise([bands, low], [taps[0]], [grid]))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_read_and_written_directly_but_summed_in_single(trusted, dtype):
    x, taps = torch.randn(1, 2, 5, 6).to(dtype), short_taps(dtype=torch.float32)
    grid, rounded_once = trial.sample_grid((5, 6), 4, "wrap", True), {"rtol": torch.finfo(dtype).eps, "atol": 1e-6}
    parts = gpu.analyse(x, [taps], [grid], [False])
    wide = [part.float() for part in parts]
    close(wide, plain.analyse(x.float(), [taps[0]], [grid], [False]), **rounded_once)
    close(gpu.synthesise(parts, [taps], [grid]).float(), plain.synthesise(wide, [taps[0]], [grid]), **rounded_once)
    assert [one.dtypes for one in trusted] == 2 * [[dtype, torch.float32, dtype, dtype]]


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("adds_mirrored", [slow(False), True])
@pytest.mark.parametrize("edges", EDGES)
def test_a_nan_reaches_only_what_the_taps_reach(trusted, edges, adds_mirrored):
    """Where that is, the plain engine shows with taps of ones. Each plane has one NaN, and the last none."""
    taps, grid = short_taps(), trial.sample_grid((7, 9), 4, edges, adds_mirrored)
    ones, x = torch.ones_like(taps[0]), torch.zeros(1, 4, 7, 9, dtype=torch.float64)
    x[0, 0, 0, 0] = x[0, 1, -1, -1] = x[0, 2, 3, 4] = torch.nan
    parts = gpu.analyse(x, [taps], [grid], [False])
    for part, reached in zip(parts, plain.analyse(x.isnan().double(), [ones], [grid], [False]), strict=True):
        assert torch.equal(part.isnan(), reached > 0)
    bands, low = parts = [torch.zeros_like(part) for part in parts]
    low[0, 0, 0, 0] = bands[0, 1, 1, -1, -1] = bands[0, 2, 0, 2, 2] = torch.nan
    reached = plain.synthesise([bands[:, :, :0], (low.isnan() | bands.isnan().any(2)).double()], [ones[:1]], [grid])
    assert torch.equal(gpu.synthesise(parts, [taps], [grid]).isnan(), reached > 0)


def test_the_other_order_of_the_axes(trusted, monkeypatch):
    kernels = importlib.import_module(launch.KERNELS)
    for name, axis in ("PART", kernels.LANE), ("LANE", kernels.PART):
        monkeypatch.setattr(kernels, name, axis)
    x = torch.randn(1, 3, 3, 4, dtype=torch.float64)
    assert_matches_the_plain_engine(x, short_taps(2), trial.sample_grid((3, 4), 2, "mirror", True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dtype", "filters", "edges"),
    [(torch.float16, 2, "wrap"), (torch.bfloat16, 2, "open"), (torch.float64, 1, "wrap"), (torch.float32, 3, "mirror")],
)
def test_the_kernels_pass_their_trial(interpreter, dtype, filters, edges, monkeypatch):
    monkeypatch.setattr(trial, "CASES", ALL_CASES)
    monkeypatch.setattr(runtime, "LANES", 2048)
    assert guard._passes((trial.hold, torch.device("cpu"), dtype, filters, 4, edges))


@pytest.mark.parametrize("channels_last", [False, True])
def test_offsets_beyond_two_to_the_31(trusted, channels_last, sparse, last_programs, monkeypatch):
    taps, grid = short_taps(2, dtype=torch.float32), trial.sample_grid((16, 16), 2, "wrap", True)
    last = laid_out(torch.randn(1, 8, 16, 16), channels_last)

    def allocate(shape, like, dtype, channels_last):
        return sparse((shape[0], *shape[2:], shape[1]), dtype).movedim(-1, 1) if channels_last else sparse(shape, dtype)

    monkeypatch.setattr(launch, "empty", allocate)
    x = allocate(((1 << 22) + 1, 8, 16, 16), None, torch.float32, channels_last)
    x[-1:] = last
    parts, expected = (
        launch.split(x, taps, False, channels_last, grid),
        fallback.split(last, taps, False, False, grid),
    )
    close([part[-1:].clone() for part in parts], list(expected), atol=1e-5)
    result = launch.merge(*parts, taps, channels_last, grid)[-1:].clone()
    close(result, fallback.merge(*expected, taps, False, grid), atol=1e-5)
