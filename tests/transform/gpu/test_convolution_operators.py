"""The engine for compact wavelets and its operators, as they are without Triton."""

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

from qdwt import QDWT
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt.transform.compact.gpu import trial
from qdwt.transform.compact.gpu.operators import merge, split
from scripts.benchmark_speed.counts import count

NAMES = "compact", "compact-complex", "haar"
MODES = "periodic", "symmetric", "zero"


def sample(filters=3):
    """Images, taps, and the operators' last arguments."""
    x, taps = torch.randn(2, 3, 5, 8), trial.sample_taps((filters, 4, 4), torch.float32)
    return x, taps, trial.sample_level(x.shape, taps, "wrap", True)[-5:]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", NAMES)
def test_the_fallback_matches_the_plain_engine(engine, name, mode, monkeypatch):
    layer, x = QDWT(2, name, mode=mode), laid_out(torch.randn(2, 3, 13, 18, dtype=torch.float64), True)

    def results():
        coeffs = layer(x)
        bent = coeffs.map(torch.tanh)
        return coeffs.low, *coeffs.bands, layer.inverse(bent), layer.adjoint(bent)

    ours = results()
    assert all(map(is_channels_last, ours))
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    torch.testing.assert_close(ours, results(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("channels_last", [False, True])
@pytest.mark.parametrize(("dtype", "most"), [(torch.float32, 8), (torch.float16, 4), (torch.bfloat16, 4)])
def test_three_levels_take_six_operators_and_move_at_most_eight_inputs(dtype, most, channels_last):
    layer = QDWT(3, "compact")
    x = torch.empty(16, 3, 256, 256, dtype=dtype, device="meta")
    x = x.contiguous(memory_format=torch.channels_last) if channels_last else x
    operators, inputs = count(lambda _: layer.inverse(layer(x)))  # which counts in inputs of single precision
    assert operators == 6
    assert inputs <= most


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", NAMES)
def test_borders_take_no_operator_of_their_own(name, mode):
    layer = QDWT(3, name, mode=mode)
    assert count(lambda x: layer.inverse(layer(x[..., :251, :123]))).operators == 6


def test_a_level_of_a_haar_volume_is_one_operator():
    layer = QDWT(3, "haar", dims=3)
    assert count(lambda x: layer.inverse(layer(x)), (2, 3, 17, 64, 50)).operators == 6


def test_the_flop_counter_sees_every_tap():
    layer, x = QDWT(1, "compact"), torch.empty(2, 3, 16, 24, device="meta", requires_grad=True)
    one_pass = 2 * 7 * 8 * 8 * x.numel() // 4
    with FlopCounterMode(display=False) as counter:
        coeffs = layer(x)
    assert counter.get_total_flops() == one_pass
    with FlopCounterMode(display=False) as counter:
        coeffs.flatten().sum().backward()
    assert one_pass <= counter.get_total_flops() <= 1.25 * one_pass  # the plain engine makes a margin too


@pytest.mark.parametrize(("filters", "paired", "channels_last"), [(3, False, False), (3, True, True), (1, False, True)])
def test_opcheck(filters, paired, channels_last):
    x, taps, grid = sample(filters)
    fields = channels_last, *grid
    torch.library.opcheck(torch.ops.qdwt.split, (x, taps, paired, *fields))
    torch.library.opcheck(torch.ops.qdwt.merge, (*split(x, taps, paired, *fields), taps, *fields))


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_tensors_that_do_not_fit_are_refused(device):
    x, taps, grid = sample()
    x, taps = x.to(device), taps.to(device)
    low, bands = split(x, taps, False, False, *grid)
    for call in (
        lambda: split(x[..., :-1], taps, False, False, *grid),
        lambda: split(x.double(), taps, False, False, *grid),
        lambda: split(x.int(), taps, False, False, *grid),
        lambda: split(x.half(), taps, True, False, *grid),
        lambda: split(x, taps[:, :2], False, False, *grid),
        lambda: split(x, taps[:2], True, False, *grid),
        lambda: split(x, taps[..., :3, :3], False, False, *grid),
        lambda: merge(low[..., :-1], bands, taps, False, *grid),
        lambda: merge(low, bands[:1], taps, False, *grid),
        lambda: merge(low, bands.half(), taps, False, *grid),
        lambda: merge(low, bands + 0j, taps, False, *grid),
    ):
        with pytest.raises(RuntimeError, match=r"no such level|needs a"):
            call()
