"""The C++ kernel for compact wavelets against the plain engine, which is tested against sums in space."""

import functools
import random
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qdwt
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt.banks.compact import Compact, CompactComplex
from qdwt.transform.compact import cpu, plain
from qdwt.transform.compact.call import CompactCall
from qdwt.transform.compact.cpu.programs import lifting
from qdwt.transform.compact.geometry import make_scheme

pytestmark = pytest.mark.skipif(not cpu.available, reason="the kernel is not built")

MODES = "periodic", "symmetric", "zero"
TOLERANCE = {torch.float32: 2e-5, torch.float64: 1e-13}
REAL, COMPLEX = Compact(), CompactComplex()
#: The taps, and the design that lets the kernel use their structure.
KINDS = {
    "lifting": (REAL.taps, REAL),
    "mirror": (COMPLEX.taps, COMPLEX),
    "dense": (np.random.default_rng(0).normal(size=(7, 8, 8)) / 8, None),
    "dense complex": (COMPLEX.taps, None),
    "two taps": (np.random.default_rng(1).normal(size=(4, 2, 2)), None),
    "four taps": (np.random.default_rng(2).normal(size=(6, 4, 4)) / 4, None),
    "lowpass": (REAL.taps[:1], None),
    "complex lowpass": (COMPLEX.taps[:1], None),
}
LAYOUTS = {
    "contiguous": lambda x: x,
    "channels last": lambda x: laid_out(x, True),
    "transposed": lambda x: x.mT.contiguous().mT,
    "cropped": lambda x: torch.cat([x, x], -1)[..., : x.shape[-1]],
    "some channels": lambda x: torch.cat([x, x], 1)[:, : x.shape[1]],
    "some channels, last": lambda x: laid_out(torch.cat([x, x], 1), True)[:, : x.shape[1]],
    "every other": lambda x: x.repeat_interleave(2, -1)[..., ::2],
    "every other channel, last": lambda x: laid_out(x.repeat_interleave(2, 1), True)[:, ::2],
    "expanded": lambda x: x[:1, ..., :1].expand_as(x),
}


@functools.cache
def prepared(kind, dtype):
    taps, design = KINDS[kind]
    return cpu.prepare(torch.tensor(taps, dtype=dtype), design)


class Case:
    def __init__(self, kind, shape, mode="periodic", levels=2, dtype=torch.float64, paired=False):
        taps = torch.tensor(KINDS[kind][0])
        self.taps, self.filters = [taps] * levels, [prepared(kind, dtype)] * levels
        like = SimpleNamespace(taps=taps, is_complex=taps.shape[-1] == 14, directions=len(taps) - 1, centre=0)
        self.grids = make_scheme([like] * levels, mode, True, 2).geometry(shape[2:], "analysis")
        self.paired = [paired and len(taps) == 13] * levels
        self.generator = torch.Generator().manual_seed(0)
        self.x = torch.randn(shape, dtype=dtype, generator=self.generator)

    def analyse(self, x):
        return cpu.analyse(x, self.filters, self.grids, self.paired)

    def check(self, layout=LAYOUTS["contiguous"], layout_of_bands=None):
        x = layout(self.x)
        parts = self.analyse(x)
        self.compare(parts, plain.analyse(wide(x), self.taps, self.grids, self.paired))
        assert all(part.stride() == laid_out(part, is_channels_last(x)).stride() for part in parts)
        *levels, low = (torch.randn(part.shape, dtype=part.dtype, generator=self.generator) for part in parts)
        parts = [*map(layout_of_bands or layout, levels), layout(low)]
        for grids in self.grids, [grid.for_inverse() for grid in self.grids]:
            image = cpu.synthesise(parts, self.filters, grids)
            self.compare([image], [plain.synthesise([wide(part) for part in parts], self.taps, grids)])
            assert image.stride() == laid_out(image, is_channels_last(parts[-1])).stride()

    def compare(self, found, expected):
        scale = max(part.abs().nan_to_num().max().item() for part in expected if part.numel())
        atol = TOLERANCE[self.x.dtype] * max(1, scale / 4)
        assert_close([wide(part) for part in found], expected, atol=atol, rtol=0, equal_nan=True)


def wide(x):
    return x.to(torch.complex128 if x.is_complex() else torch.float64)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", KINDS)
def test_images_smaller_than_the_taps(kind, mode):
    for height, width in (1, 1), (2, 2), (1, 8), (2, 7), (3, 5), (4, 6), (9, 4):
        Case(kind, (1, 1, height, width), mode).check()


@pytest.mark.parametrize("layout", ["contiguous", "channels last", "some channels", "every other"])
@pytest.mark.parametrize(
    "shape", [(2, 8, 2, 2), (1, 16, 4, 24), (5, 7, 14, 6), (2, 3, 8, 2), (1, 2, 12, 84), (1, 16, 6, 36)]
)
def test_small_periodic_planes(variant, shape, layout):
    for kind, dtype in zip(["lifting", "mirror"], list(TOLERANCE)[:: 1 if shape[0] == 1 else -1], strict=True):
        Case(kind, shape, dtype=dtype, paired=True).check(LAYOUTS[layout])


def try_random_case(seed):
    pick = random.Random(seed)
    channels = pick.choice([1, 2, 3, 4, 8, 12, 16, 19, 35])
    sides = [pick.randint(1, 24), pick.randint(1, pick.choice([24, 24, 400 // channels + 24]))]
    shape = pick.randint(1, 2), channels, *pick.sample(sides, 2)
    options = pick.choice(MODES), pick.randint(1, 3), pick.choice(list(TOLERANCE)), pick.random() < 0.7
    layouts = pick.choices(list(LAYOUTS.values()), [4, 4, 1, 1, 1, 1, 1, 1, 1], k=2)
    case = Case(pick.choices(list(KINDS), [6, 5, 2, 1, 1, 1, 1, 1])[0], shape, *options)
    case.check(layouts[0], pick.choice([None, None, layouts[1]]))


@pytest.mark.parametrize("seed", range(25))
def test_random_cases(variant, seed):
    try_random_case(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25, 125))
def test_more_random_cases(variant, seed):
    try_random_case(seed)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", ["lifting", "mirror"])
@pytest.mark.parametrize("shape", [(1, 1, 3, 2101), (1, 1, 531, 4), (1, 16, 3, 135)])
def test_images_of_several_tiles(kind, mode, shape):
    Case(kind, shape, mode, 1, torch.float32, paired=True).check(LAYOUTS["channels last"])


@pytest.mark.parametrize("layout", ["contiguous", "channels last"])
@pytest.mark.parametrize("kind", ["lifting", "mirror", "dense"])
@pytest.mark.parametrize("shape", [(1, 1, 201, 151), (2, 20, 37, 30), (25, 16, 9, 8)])
def test_any_threads_give_the_same_bits(kind, shape, layout, threads):
    case = Case(kind, shape, "symmetric", 3, torch.float32)

    def results(count):
        threads(count)
        parts = case.analyse(x := LAYOUTS[layout](case.x))
        bands, low = cpu.analyse(x, case.filters[:1], case.grids[:1], [False])
        return [*parts, cpu.synthesise(parts, case.filters, case.grids), cpu.tap_gradient(x, bands, low, case.grids[0])]

    assert_close(results(3), results(1), atol=0, rtol=0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", ["lifting", "mirror", "dense"])
@pytest.mark.parametrize("channels", [1, 8])
def test_a_nan_reaches_only_what_the_taps_reach(kind, mode, channels):
    case = Case(kind, (1, channels, 37, 40), mode, 1, torch.float32)
    parts = case.analyse(case.x)
    case.x[0, 0, 1, 20] = parts[0][0, 0, 2, 9, 0] = torch.nan
    case.compare(case.analyse(case.x), plain.analyse(wide(case.x), case.taps, case.grids, case.paired))
    image = cpu.synthesise(parts, case.filters, case.grids)
    case.compare([image], [plain.synthesise([wide(part) for part in parts], case.taps, case.grids)])
    assert 0 < image.isnan().sum() <= 14 * 14


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("kind", "shape", "layout"),
    [
        ("dense", (1, 1, 1, 1), "contiguous"),
        ("dense", (2, 1, 41, 290), "contiguous"),
        ("dense", (5, 7, 9, 12), "contiguous"),
        ("dense", (2, 19, 6, 7), "channels last"),
        ("lowpass", (2, 3, 10, 7), "every other"),
        ("dense complex", (1, 2, 9, 20), "transposed"),
    ],
)
def test_tap_gradient(variant, kind, shape, layout, mode):
    for dtype in TOLERANCE:
        case = Case(kind, shape, mode, 1, dtype)
        tensors = [LAYOUTS[layout](x) for x in (case.x, *case.analyse(case.x.flip(3)))]
        case.analyse(case.x * torch.nan)  # nothing that it leaves in the scratch memory may count
        expected = plain.tap_gradient(*map(wide, tensors), case.grids[0])
        case.compare([cpu.tap_gradient(*tensors, case.grids[0])], [expected])


def test_the_named_wavelets_run_on_their_structure():
    assert CompactCall(qdwt.QDWT(1, "compact")._settings, (8, 8), "analysis", None).engine_for("cpu") == "cpu"
    assert lifting.programs(REAL) is not None


@pytest.mark.parametrize("seed", range(8))
def test_any_lattice_is_accurate_in_single_precision(seed):
    layer = qdwt.QDWT(2, Compact(np.random.default_rng(seed).normal(size=84) * (seed + 1) / 4))
    x = torch.rand(1, 2, 24, 20, generator=torch.Generator().manual_seed(seed))
    assert_close(layer.inverse(layer(x)), x, atol=5e-6, rtol=0)


def test_tensors_that_do_not_fit_are_refused():
    case = Case("lifting", (1, 2, 8, 8))
    parts, filters, grids = case.analyse(case.x), case.filters, case.grids
    with pytest.raises(RuntimeError, match="was given the grid"):
        case.analyse(case.x[..., :6])
    with pytest.raises(RuntimeError, match="not prepared"):
        case.analyse(case.x.float())
    with pytest.raises(RuntimeError, match="cannot take"):
        case.analyse(case.x[:0])
    with pytest.raises(RuntimeError, match=r"shape \(1, 2, 6, 4, 4\), got"):
        cpu.synthesise([parts[0][:, :, :5], *parts[1:]], filters, grids)
    with pytest.raises(RuntimeError, match="float32"):
        cpu.synthesise([parts[0].float(), *parts[1:]], filters, grids)


def test_clearing_the_cache_frees_the_scratch_memory():
    case = Case("lifting", (1, 1, 32, 32))
    case.analyse(case.x)
    assert cpu.release() >= cpu.last_scratch() > 0
    case.analyse(case.x)
    qdwt.clear_cache()
    assert cpu.release() == 0
