"""The Triton kernels of the FFT wavelets, in its interpreter."""

import functools
import importlib

import numpy as np
import pytest
import reference
import torch

from qdwt import QDWT
from qdwt._triton import guard, runtime
from qdwt.banks import ComplexFrame
from qdwt.transform.fourier.gpu import launch, plain, trial
from qdwt.transform.fourier.gpu.level import Level

KINDS = [(members, paired) for members in (4, 8) for paired in (False, True)]
DTYPES = torch.complex64, torch.complex128
TOLERANCES = {torch.float32: 2e-5, torch.float64: 1e-12}
ALL_SIZES = trial.SIZES  # the fixtures keep only the smallest
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def assert_matches_the_reference(wavelet, levels, size, dtype):
    layer, x = QDWT(levels, wavelet), torch.randn(3, *size, dtype=dtype)
    close = functools.partial(np.testing.assert_allclose, rtol=0, atol=TOLERANCES[dtype])
    coeffs = layer(x)
    low, bands = reference.decompose(x[2].double().numpy(), levels, wavelet)
    for ours, theirs in zip([coeffs.low, *coeffs.bands], [low, *bands], strict=True):
        close(ours[2], theirs)
    low, bands = torch.randn_like(coeffs.low), [torch.randn_like(band) for band in coeffs.bands]
    expected = reference.reconstruct(low[2].numpy(), [band[2].numpy() for band in bands], wavelet)
    close(layer.inverse((low, bands), size=size)[2], expected)


@pytest.mark.parametrize("dtype", [torch.float32, slow(torch.float64)])
def test_every_wavelet_matches_the_reference(trusted, wavelet, dtype):
    assert_matches_the_reference(wavelet, 2, (16, 24), dtype)
    assert [one.name for one in trusted] == ["fold", "fold", "unfold", "unfold"]


@pytest.mark.slow
@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize("size", [(4, 4), (4, 28), (20, 4), (12, 20), (28, 44)])
def test_awkward_sizes_match_the_reference(trusted, wavelet, size, dtype):
    assert_matches_the_reference(wavelet, 1, size, dtype)


def test_levels_may_differ_in_their_bands(trusted):
    assert_matches_the_reference([ComplexFrame(directions=12), "frame"], 2, (12, 20), torch.float64)


@pytest.mark.parametrize("name", ["frame", "orthonormal"])
def test_the_lowpass_alone(trusted, name):
    x = torch.randn(12, 20, dtype=torch.float64)
    np.testing.assert_allclose(QDWT(1, name).lowpass(x), reference.decompose(x.numpy(), 1, name)[0], atol=1e-12)


@pytest.mark.parametrize("name", ["biorthogonal", "complex", *map(slow, ["frame", "orthonormal", "shannon", "tuned"])])
def test_gradients_match_autograd_through_plain_torch(trusted, name, monkeypatch):
    layer, x = QDWT(1, name, mode="symmetric"), torch.randn(2, 5, 7, dtype=torch.float64, requires_grad=True)

    def gradient():
        return torch.autograd.grad(layer.inverse(layer(x).map(lambda band: band * band.abs())).sin().sum(), x)[0]

    ours = gradient()
    assert [one.name for one in trusted] == ["extend", "fold", "unfold", "fold", "unfold", "extend_adjoint"]
    monkeypatch.setattr("qdwt.transform.routes.is_recording", lambda: True)  # autograd then follows every step
    torch.testing.assert_close(ours, gradient(), rtol=0, atol=1e-12)
    assert len(trusted) == 6


@pytest.mark.parametrize("name", ["frame", slow("orthonormal")])
def test_a_learnable_layer_gets_the_same_gradients(trusted, name, monkeypatch):
    layer, x = QDWT(2, name, learnable=True, dtype=torch.float64), torch.randn(2, 8, 16, dtype=torch.float64)
    layer.kernels.data.normal_(std=0.02)

    def gradient():
        return torch.autograd.grad(layer.inverse(layer(x).map(torch.tanh)).sin().sum(), layer.kernels)[0]

    ours = gradient()
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    torch.testing.assert_close(ours, gradient(), rtol=0, atol=1e-10)


def assert_matches_plain_torch(level, dtype):
    spectrum, filters = trial.sample(level, dtype, torch.Generator().manual_seed(1))
    parts = plain.fold(level, spectrum, filters, 7 * level.height * level.width)
    torch.testing.assert_close(launch.fold(level, spectrum, filters, 7 * level.height * level.width), parts)
    torch.testing.assert_close(launch.unfold(level, *parts, filters, 1), plain.unfold(level, *parts, filters, 1))


@pytest.mark.parametrize(("members", "paired"), KINDS)
@pytest.mark.parametrize("cells", [(1, 1), (3, 4), slow((2, 2)), slow((1, 7)), slow((6, 1)), slow((7, 11))])
def test_each_element_is_written_once(trusted, members, paired, cells, monkeypatch):
    monkeypatch.setattr(launch, "PANEL", 1 + cells[0] * cells[1] // 3)
    monkeypatch.setattr(launch, "divide", launch.divide.__wrapped__)
    level = Level.of(5, *(side * members // 2 for side in cells), members, 2, paired)
    assert_matches_plain_torch(level, torch.complex128)
    assert all(one.wrote_each_output_once() for one in trusted)


@pytest.mark.slow
def test_a_batch_that_takes_several_programs(trusted):
    assert_matches_plain_torch(Level.of(91, 8, 12, 8, 2, False), torch.complex128)
    assert all(one.wrote_each_output_once() for one in trusted)


@pytest.mark.parametrize(("members", "paired"), [(4, False), (8, True)])
def test_the_other_order_of_the_axes(trusted, members, paired, monkeypatch):
    kernels, axes = importlib.import_module(launch.KERNELS), ["MEMBER", "COSET", "HALF", "IMAGE", "LANE"]
    for name, axis in zip(axes, [getattr(kernels, name) for name in reversed(axes)], strict=True):
        monkeypatch.setattr(kernels, name, axis)
    assert_matches_plain_torch(Level.of(5, 12, 20, members, 2, paired), torch.complex128)


def test_any_strides_and_lazy_conjugates(trusted):
    level = Level.of(2, 4, 8, 4, 2, False)
    spectrum, filters = trial.sample(level, torch.complex128, torch.default_generator)

    def disguised(x):
        return x.conj_physical().mT.contiguous().mT.conj()

    parts = plain.fold(level, spectrum, filters, 1)
    torch.testing.assert_close(launch.fold(level, disguised(spectrum), disguised(filters), 1), parts)
    result = launch.unfold(level, *map(disguised, parts), disguised(filters), 1)
    torch.testing.assert_close(result, plain.unfold(level, *parts, filters, 1))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("members", "paired"), KINDS)
def test_the_kernels_pass_their_trial(interpreter, members, paired, dtype):
    assert guard._passes((trial.hold, torch.device("cpu"), dtype, members, paired))


@pytest.mark.slow
def test_they_pass_it_at_its_full_size(interpreter, monkeypatch):
    monkeypatch.setattr(trial, "SIZES", ALL_SIZES)
    trial.hold(torch.device("cpu"), torch.complex64, 8, False)
    assert launch.divide(Level.of(*ALL_SIZES[-1], 8, 6, False), torch.complex64)[0][1] > 1  # panels


@pytest.mark.parametrize(("members", "paired"), [(4, True), (8, False)])
def test_offsets_beyond_two_to_the_31(trusted, members, paired, sparse, last_programs, monkeypatch):
    level, dtype = Level.of((1 << 26) + 1, 16, 16, members, 2, paired), torch.complex64
    last = Level.of(1, *level[1:6])
    spectrum, filters = trial.sample(last, dtype, torch.default_generator)
    monkeypatch.setattr(
        torch.Tensor, "new_empty", lambda x, *n, **options: x.new_zeros(n, **options) if n == (0,) else sparse(n, dtype)
    )
    images = sparse(level.image_shape, dtype)
    images[-1:] = spectrum
    parts, expected = launch.fold(level, images, filters, 256), plain.fold(last, spectrum, filters, 256)
    for part, value in zip(parts, expected, strict=True):
        torch.testing.assert_close(part[-1:].clone(), value, rtol=0, atol=1e-4)
    result = launch.unfold(level, *parts, filters, 256)[-1:].clone()
    torch.testing.assert_close(result, plain.unfold(last, *expected, filters, 256), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "shape", [(1, 4, 4), (1 << 30, 4, 4), (1 << 20, 64, 64), (2, 1 << 15, 1 << 15), (1, 4, 1 << 28)]
)
@pytest.mark.parametrize("members", [4, 8])
def test_the_grid_is_within_the_limits_and_covers_the_work(shape, members):
    level = Level.of(*shape, members, 6, False)
    (programs, panels), panel = launch.divide(level, torch.complex128)
    assert programs * runtime.LANES < 1 << 32  # AMD's limit, which is below NVIDIA's
    assert panels <= 65535
    assert panels * panel * level.cosets >= level.filters_shape[2] * level.filters_shape[3]
    assert programs * runtime.LANES // panel * launch.IMAGES[members, torch.complex128] >= level.batch
