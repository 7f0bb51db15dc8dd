"""The CPU kernel against the definition of the transform, for dense random filters."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qdwt
from qdwt import _native
from qdwt.banks.geometry import grid
from qdwt.banks.orbits import Orbits
from qdwt.transform.call import VARIABLE
from qdwt.transform.fourier import cpu
from qdwt.transform.fourier.geometry import Padding, pad, unpad

pytestmark = pytest.mark.skipif(not cpu.available, reason="the CPU kernel is not built")

DTYPES = [torch.float32, torch.float64]
LATTICES = {"dyadic": 2, "quincunx": 4}
BATCHES = [1, 3, 16, 37]  # lanes hold neighbours in the small ones, and images in the large


def dense(rng, size):
    """The response of a real wavelet with no other structure."""
    return np.fft.fft2(rng.normal(size=size), norm="ortho") / 2


def shifted(rng, size):
    """The response of an even or odd real wavelet, moved by a few pixels. The kernel keeps half as much of it."""
    m, down = dense(rng, size), rng.integers(-2, 3)
    right = rng.choice([-1, 1] if down % 2 else [-2, 0, 2])
    w1, w2 = grid(size)
    response = (m.real if rng.random() < 0.5 else 1j * m.imag) * np.exp(-1j * (down * w1 + right * w2))
    origin = np.ix_(*(range(0, n, n // 2) for n in size))  # its orbit may hold anything
    response[origin] = m[origin]
    return response


class Case:
    """Random filters for images of one shape, with as many bands at each level as `counts` says."""

    def __init__(self, shape, lattice, counts, dtype=torch.float32, paired=False, draw=dense):
        rng = np.random.default_rng(shape)
        self.lattice, self.paired, self.responses, self.filters = lattice, [paired] * len(counts), [], []
        self.x = torch.tensor(rng.normal(size=shape), dtype=dtype)
        self.padding = Padding(shape[1:], shape[1:], False)
        for depth, count in enumerate(counts):
            size = shape[1] >> depth, shape[2] >> depth
            self.responses.append(np.stack([draw(rng, size) for _ in range(1 + count)]))
            on_orbits = torch.tensor(Orbits.of(size, lattice).take(self.responses[-1]))
            self.filters.append(cpu.prepare(on_orbits.to(dtype.to_complex()), size[1]))

    def analyse(self, x):
        return cpu.analyse(x, self.filters, self.padding, self.paired)

    def round_trip(self, x):
        return cpu.synthesise(self.analyse(x), self.filters, self.padding)

    def by_definition(self, x):
        """Filter, then keep the samples on the lattice."""
        parts = []
        for m, paired in zip(self.responses, self.paired, strict=True):
            filtered = torch.fft.ifft2(torch.fft.fft2(x)[:, None] * torch.tensor(m).conj()).real[:, :, ::2]
            x, bands = 2 * filtered[:, 0, :, ::2], 2 * filtered[:, 1:, :, ::2]
            if self.lattice == "quincunx":
                bands = 2**0.5 * torch.stack([bands[:, :, ::2, ::2], bands[:, :, 1::2, 1::2]], 3).flatten(2, 3)
            parts.append(torch.complex(bands[:, ::2], bands[:, 1::2]) if paired else bands)
        return [*parts, x]

    def check(self):
        x, tolerance = self.x.double().requires_grad_(), 100 * torch.finfo(self.x.dtype).eps
        parts, expected = self.analyse(self.x), self.by_definition(x)
        assert_close(parts, expected, rtol=0, atol=tolerance, check_dtype=False)
        parts = [torch.randn_like(part) for part in parts]
        (adjoint,) = torch.autograd.grad(expected, x, [p.to(e.dtype) for p, e in zip(parts, expected, strict=True)])
        assert_close(
            cpu.synthesise(parts, self.filters, self.padding), adjoint, rtol=0, atol=tolerance, check_dtype=False
        )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("batch", BATCHES)
@pytest.mark.parametrize("draw", [dense, shifted])
def test_random_shapes_agree_with_the_definition(variant, dtype, lattice, batch, draw):
    rng = np.random.default_rng(batch)
    for levels in (1, 1, 2, 3):
        unit = LATTICES[lattice] << levels - 1
        height, width = (unit * rng.integers(1, (160 if batch < 4 else 48) // unit + 1, 2)).tolist()
        counts = rng.choice([0, 2, 6, 12], levels) if lattice == "dyadic" else [6] * levels
        case = Case((batch, height, width), lattice, counts, dtype, lattice == "dyadic" and levels == 2, draw)
        case.check()
        assert len(case.filters[0]) == (2 if draw is dense else 1) or height * width <= 16


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("batch", [1, 19])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_padding_inside_the_kernel_is_that_of_plain_torch(variant, lattice, batch, is_mirrored):
    case, rng = Case((batch, 24, 40), lattice, [6, 6], torch.float64), np.random.default_rng(batch)
    for size in [(1, 1), (24, 39), (23, 40), (2, 3), *rng.integers(1, (25, 41), (5, 2)).tolist()]:
        padding, x = Padding(tuple(size), (24, 40), is_mirrored), torch.randn(batch, *size, dtype=torch.float64)
        case.round_trip(case.x * torch.nan)  # which stays in the scratch memory
        parts = cpu.analyse(x, case.filters, padding, case.paired)
        assert_close(parts, case.by_definition(pad(x, padding)), rtol=0, atol=1e-13)
        expected = unpad(cpu.synthesise(parts, case.filters, case.padding), padding)
        assert_close(cpu.synthesise(parts, case.filters, padding), expected, rtol=1e-13, atol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", ["frame", "orthonormal", "shannon", "complex"])
def test_the_named_banks_are_found_to_be_real(name, dtype):
    bank = qdwt.filter_bank(name, (48, 80))
    filters = torch.tensor(Orbits.of(bank.shape, bank.lattice).take(bank.real_filters()[0]))
    assert len(cpu.prepare(filters.to(dtype.to_complex()), 80)) == 1


@pytest.mark.parametrize("dtype", DTYPES)
def test_filters_that_are_only_nearly_real_keep_both_parts(dtype):
    filters = torch.ones(7, 4, 40, 21, dtype=dtype.to_complex())
    assert len(cpu.prepare(filters, 80)) == 1
    for flaw in 1 + 100j * torch.finfo(dtype).eps, complex(1, torch.nan):
        filters[6, 3, 37, 19] = flaw
        assert len(cpu.prepare(filters, 80)) == 2


@pytest.mark.parametrize("length", [*range(1, 18), 25, 32, 49, 61, 64, 67, 2 * 67, 11 * 13, 256, 509, 1024, 67 * 71])
def test_every_kind_of_length_along_both_axes(variant, length):
    for shape in (1, 2 * length, 4), (1, 2, 2 * length), (16, 2, 2 * min(length, 134)):
        Case(shape, "dyadic", [2]).check()


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("shape", [(1, 240, 336), (5, 128, 144), (301, 16, 32)])
@pytest.mark.parametrize("entry", ["torch_parallel_for", "GOMP_parallel", "neither"])
def test_any_threads_give_the_same_bits(lattice, shape, entry, threads):
    case, pool = Case(shape, lattice, [6, 6, 6]), _native.find_pool()
    threads(1)
    expected = case.round_trip(case.x)
    cpu.kernel.use_pool(*(address * (name == entry) for name, address in zip(_native.POOL_ENTRIES, pool, strict=True)))
    try:
        threads(3)
        assert case.round_trip(case.x).equal(expected)
    finally:
        cpu.kernel.use_pool(*pool)


@pytest.mark.skipif(sys.platform != "linux", reason="other builds of torch may offer no way in")
def test_torchs_pool_of_threads_is_found():
    assert any(_native.find_pool())


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("batch", BATCHES[1:])
@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1e30])
def test_images_never_touch_each_other(variant, lattice, batch, value):
    case = Case((batch, 24, 40), lattice, [6, 6])
    x = case.x.clone()
    x[::2, 5, 7] = value
    for ours, clean in zip(case.analyse(x), case.analyse(case.x), strict=True):
        assert ours[1::2].equal(clean[1::2])
        assert not ours[::2].equal(clean[::2])
    assert case.round_trip(x)[1::2].equal(case.round_trip(case.x)[1::2])


@pytest.mark.parametrize("batch", [1, 19])
@pytest.mark.parametrize("size", [(14, 14), (2, 2), (36, 44)])
def test_what_an_earlier_call_left_in_the_scratch_memory_is_never_read(variant, batch, size):
    poison, case = Case((40, 64, 64), "dyadic", [12]), Case((batch, *size), "dyadic", [6])
    parts = case.analyse(case.x)
    poison.round_trip(poison.x * torch.nan)
    assert all(map(torch.equal, case.analyse(case.x), parts))
    poison.round_trip(poison.x * torch.nan)
    assert cpu.synthesise(parts, case.filters, case.padding).isfinite().all()


def test_inputs_are_left_alone_and_may_be_lazy_views():
    case = Case((2, 32, 48), "dyadic", [12], paired=True)
    x, parts = case.x.clone(), case.analyse(case.x)
    copies = [part.clone() for part in parts]
    expected = cpu.synthesise(parts, case.filters, case.padding)
    assert_close([case.x, *parts], [x, *copies], rtol=0, atol=0)
    views = [parts[0].conj().resolve_conj().conj(), parts[1].mT.contiguous().mT]
    assert cpu.synthesise(views, case.filters, case.padding).equal(expected)


def test_tensors_that_do_not_fit_are_refused():
    case = Case((2, 16, 16), "dyadic", [6])
    bands, low = case.analyse(case.x)
    for x in case.x[:, :8], case.x[:, :, :15], case.x.double(), case.x.half(), case.x[:0], case.x.to("meta"):
        with pytest.raises(RuntimeError, match=r"CPU kernel|not prepared"):
            case.analyse(x)
    for padding in Padding((16, 16), (8, 16), True), Padding((15, 16), (16, 16), True):
        with pytest.raises(RuntimeError, match="CPU kernel"):
            cpu.analyse(case.x, case.filters, padding, case.paired)
    for wrong in bands[:1], bands[:, :4], bands.double():
        with pytest.raises(RuntimeError, match=r"needs a torch\.float32 tensor of shape"):
            cpu.synthesise([wrong, low], case.filters, case.padding)


def test_concurrent_callers(threads):
    threads(2)
    cases = [Case((1 + 4 * i, 192 - 32 * i, 176), "dyadic", [6, 6]) for i in range(6)]
    expected = [case.round_trip(case.x) for case in cases]

    def call(case):
        cpu.release()
        return case.round_trip(case.x)

    with ThreadPoolExecutor(6) as pool:
        assert all(map(torch.equal, pool.map(call, 3 * cases), 3 * expected))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_still_has_threads(threads):
    threads(2)
    case = Case((1, 256, 256), "dyadic", [6])
    expected = case.round_trip(case.x).numpy()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_array_equal(case.round_trip(case.x).numpy(), expected)
    )
    child.start()
    child.join(300)
    child.kill()
    assert child.exitcode == 0


def test_scratch_memory_is_bounded_and_freed_by_clear_cache(threads):
    threads(1)
    case = Case((1, 64, 64), "dyadic", [6])
    qdwt.clear_cache()
    case.round_trip(case.x.expand(500, -1, -1))
    assert case.x.nbytes < cpu.release() < 50 * case.x.nbytes
    case.round_trip(case.x)
    qdwt.clear_cache()
    assert cpu.release() == 0
    zeros = cpu.prepare(torch.zeros(1, 4, 1536, 769, dtype=torch.complex64), 3072)
    cpu.analyse(torch.zeros(1, 3072, 3072), [zeros], Padding((3072, 3072), (3072, 3072), False), [False])
    assert cpu.last_scratch() > 32 << 20
    assert cpu.release() == 0  # over the limit, so it was not kept


@pytest.mark.parametrize("wavelet", ["frame", "complex", "orthonormal", "tuned", "shannon", "biorthogonal"])
def test_layers_use_the_kernel_and_agree_with_plain_torch(variant, wavelet, monkeypatch):
    layer, x = qdwt.QDWT(2, wavelet), torch.randn(2, 9, 40, 56, requires_grad=True)

    def run():
        coeffs = layer(x)
        y = layer.inverse(coeffs.map(lambda c: c * c.abs()))
        return coeffs.flatten(), y, *torch.autograd.grad(y.sin().sum(), x)

    with_kernel = run()
    assert cpu.release() > 0
    monkeypatch.setenv(VARIABLE, "plain")
    assert_close(with_kernel, run(), rtol=0, atol=3e-4)
    assert cpu.release() == 0
