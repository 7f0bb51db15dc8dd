"""The C++ kernel's separable, undecimated and 3-D levels, and half precision, against the plain engines."""

import functools
import random

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from qdwt._torch.dtypes import working
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt.banks.compact import Compact, CompactComplex
from qdwt.banks.separable import Separable, named
from qdwt.transform.compact import cpu
from qdwt.transform.compact.call import ENGINES
from qdwt.transform.compact.geometry import make_scheme
from tests.transform.compact.test_cpu import LAYOUTS, MODES, TOLERANCE, wide

pytestmark = pytest.mark.skipif(not cpu.available, reason="the kernel is not built")

HALVES = torch.bfloat16, torch.float16
DESIGNS = {
    "haar": named("haar"),
    "compact": Compact(),
    "complex": CompactComplex(),
    **{n: Separable(*np.random.default_rng(n).normal(size=(2, 2, n)) / n**0.5) for n in (2, 4, 6, 10, 34, 102)},
}


@functools.cache
def prepared(name, dtype, side):
    design = DESIGNS[name]
    taps = torch.tensor({"analysis": design.taps, "synthesis": design.dual_taps, "lowpass": design.taps[:1]}[side])
    return taps, cpu.prepare(taps.to(working(dtype)), None if side == "lowpass" else design)


class Case:
    def __init__(self, names, shape, mode="periodic", dtype=torch.float64, decimate=True):
        self.names, self.generator = names, torch.Generator().manual_seed(0)
        self.scheme = make_scheme([DESIGNS[name] for name in names], mode, decimate, len(shape) - 2)
        self.plain = ENGINES["plain" + " undecimated" * (not decimate) + " volumes" * (len(shape) == 5)]
        self.x = self.random(torch.empty(shape, dtype=dtype))

    def random(self, like):
        return torch.randn(like.shape, dtype=wide(like).dtype, generator=self.generator).to(like.dtype)

    def arguments(self, side):
        """The plain engine's filters, the kernel's, and the grids."""
        taps, filters = zip(*(prepared(name, self.x.dtype, side) for name in self.names), strict=True)
        return taps, filters, self.scheme.geometry(self.x.shape[2:], side)

    def round_trip(self, x, side="synthesis"):
        parts = cpu.analyse(x, *self.arguments("analysis")[1:], [False] * len(self.names))
        return [*parts, cpu.synthesise(parts, *self.arguments(side)[1:])]

    def check(self, layout=LAYOUTS["contiguous"], layout_of_bands=None, sides=("analysis", "synthesis")):
        x, (taps, filters, grids) = layout(self.x), self.arguments(sides[0])
        paired = [is_paired and sides[0] != "lowpass" and x.dtype not in HALVES for is_paired in self.scheme.paired]
        parts = cpu.analyse(x, filters, grids, paired)
        self.compare(parts, self.plain.analyse(wide(x), taps, grids, paired), x)
        *levels, low = map(self.random, parts)
        parts = [*map(layout_of_bands or layout, levels), layout(low)]
        for taps, filters, grids in map(self.arguments, sides):
            expected = self.plain.synthesise([wide(part) for part in parts], taps, grids)
            self.compare([cpu.synthesise(parts, filters, grids)], [expected], parts[-1])

    def compare(self, found, expected, given):
        keeps_layout = self.scheme.decimate and given.ndim == 4
        for ours, theirs in zip(found, expected, strict=True):
            assert ours.real.dtype == given.dtype
            assert ours.stride() == laid_out(ours, keeps_layout and is_channels_last(given)).stride()
            scale = max(1, theirs.abs().max().item() / 4) if theirs.numel() else 1
            rounding = torch.finfo(given.dtype).eps / 2  # once, at the very end
            assert_close(wide(ours), theirs, atol=TOLERANCE[working(given.dtype)] * scale, rtol=rounding)


def try_random_case(seed):
    pick = random.Random(seed)
    kind = ("haar", "haar", "volume", "separable", "mixed", "undecimated")[seed % 6]
    choices = {
        "separable": [2, 4, 6, 10, 34],
        "mixed": ["haar", "compact", 4],
        "undecimated": ["haar", "compact", "complex", 4, 6],
    }
    levels = pick.randint(1, 3 if kind in choices else 6)
    names = pick.choices(choices.get(kind, ["haar"]), k=levels)
    channels, unit = pick.choice([1, 2, 3, 4, 8, 12, 16, 19]), pick.choice([1, 1, 4])
    sides = [unit * pick.randint(1, most // unit) for most in (20, pick.choice([20, 20, 200 // channels + 20]))]
    shape = pick.randint(1, 2), channels, *[pick.randint(1, 7)] * (kind == "volume"), *pick.sample(sides, 2)
    mode = pick.choice(MODES) if kind != "undecimated" or channels < 4 else "periodic"
    case = Case(names, shape, mode, pick.choice([*TOLERANCE, *HALVES]), kind != "undecimated")
    layouts = pick.choices(list(LAYOUTS.values()), [5, 4, 1, 1, 1, 1, 1, 1, 1], k=2)
    case.check(layouts[0], pick.choice([None, None, layouts[1]]))


@pytest.mark.parametrize("seed", range(36))
def test_random_cases(variant, seed):
    try_random_case(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36, 180))
def test_more_random_cases(variant, seed):
    try_random_case(seed)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["haar", 2, 6, 102])
def test_images_smaller_than_the_taps(name, mode):
    for size in (1, 1), (2, 3), (7, 4):
        Case([name] * 2, (1, 1, *size), mode).check()


@pytest.mark.parametrize("name", ["haar", "compact", 4])
def test_undecimated_taps_that_spread_beyond_the_image(name):
    for size in (1, 1), (4, 6), (9, 16):
        Case([name] * 6, (1, 1, *size), decimate=False).check()


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("name", ["haar", "compact", 10])
@pytest.mark.parametrize("shape", [(1, 1, 4, 4201), (1, 1, 1062, 5), (1, 16, 3, 270)])
def test_images_of_several_tiles(shape, name, decimate):
    Case([name] * 2, shape, dtype=torch.float32, decimate=decimate).check(LAYOUTS["channels last"])


@pytest.mark.parametrize("name", ["haar", "compact"])
@pytest.mark.parametrize("shape", [(2, 3, 19, 23), (1, 2, 16, 18), (1, 3, 8, 2)])
def test_a_few_channels_that_lie_side_by_side(variant, name, shape):
    for dtype in torch.float32, torch.bfloat16:
        Case([name] * 2, shape, "symmetric", dtype).check(LAYOUTS["channels last"])


@pytest.mark.parametrize("layout", ["contiguous", "channels last"])
@pytest.mark.parametrize("shape", [(1, 2, 301, 150), (2, 70, 23, 24), (1, 2, 5, 91, 84)])
def test_haar_in_several_parts(shape, layout):
    Case(["haar"] * 5, shape, "symmetric", torch.float32).check(LAYOUTS[layout])


@pytest.mark.parametrize(
    ("name", "shape", "decimate"),
    [
        ("haar", (2, 3, 9, 40), True),
        ("haar", (1, 2, 5, 6, 19), True),
        (6, (2, 8, 9, 14), True),
        (4, (1, 2, 9, 7), False),
    ],
)
def test_a_lowpass_alone(name, shape, decimate):
    for dtype in torch.float32, torch.bfloat16:
        Case([name] * 2, shape, "symmetric", dtype, decimate).check(sides=["lowpass"])


@pytest.mark.parametrize(
    ("name", "shape", "decimate"),
    [("haar", (1, 1, 401, 300), True), (10, (1, 1, 201, 151), True), ("compact", (1, 1, 150, 171), False)],
)
def test_any_threads_give_the_same_bits(name, shape, decimate, threads):
    case, results = Case([name] * 3, shape, "symmetric", torch.float32, decimate), []
    for count in 1, 3:
        threads(count)
        results.append(case.round_trip(case.x, "analysis"))
    assert_close(*results, atol=0, rtol=0)


@pytest.mark.parametrize("dtype", HALVES)
@pytest.mark.parametrize("name", ["haar", "compact"])
def test_half_precision_is_single_precision_rounded_as_torch_does(variant, name, dtype):
    every = torch.arange(-(2**15), 2**15, dtype=torch.int16).view(dtype)  # with subnormals, infinities and NaNs
    for shape, layout in (
        ((1, 1, 512, 128), "contiguous"),
        ((16, 64, 8, 8), "contiguous"),
        ((1, 2, 256, 128), "every other"),
    ):
        x = LAYOUTS[layout](every.view(shape))
        case = Case([name], shape, dtype=dtype)
        *parts, image = case.round_trip(x)
        expected = [
            *case.round_trip(x.float())[:-1],
            cpu.synthesise([part.float() for part in parts], *case.arguments("synthesis")[1:]),
        ]
        assert_close([*parts, image], [part.to(dtype) for part in expected], atol=0, rtol=0, equal_nan=True)


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
@pytest.mark.parametrize("channels_last", [False, True])
@pytest.mark.parametrize(
    ("name", "shape"), [("haar", (2, 19, 7, 18)), ("compact", (2, 8, 6, 8)), ("haar", (1, 3, 4, 5, 18))]
)
def test_parts_that_are_views_of_one_tensor(variant, name, shape, channels_last, dtype):
    case = Case([name], shape, "symmetric", dtype)
    x = laid_out(case.x, channels_last)
    bands, low, image = case.round_trip(x)
    expected = torch.cat([low.unsqueeze(2), bands], 2)
    joined = laid_out(torch.zeros_like(expected).flatten(1, 2), channels_last).unflatten(1, expected.shape[1:3])
    views = [joined[:, :, 1:], joined[:, :, 0]]
    cpu.analyse_into(views, x, *case.arguments("analysis")[1:])
    assert_close([joined, cpu.synthesise(views, *case.arguments("synthesis")[1:])], [expected, image], atol=0, rtol=0)
