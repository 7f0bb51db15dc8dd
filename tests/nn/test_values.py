"""What each block computes, against numpy on whole filter banks, and against theorems. This pins the channel orders."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from torch import nn
from torch.testing import assert_close

import qdwt
from qdwt.nn import Downsample, Scattering, Upsample, WaveletConv2d, WaveletLoss, WaveletPool2d

SAMPLES = Path(__file__).parent / "samples"
TWELVE = qdwt.banks.ComplexFrame(directions=12)


def level(x, wavelet):
    """The lowpass and the bands (1 + D, h, w) of one image: filter, keep every other sample, and double."""
    filters = qdwt.filter_bank(wavelet, x.shape).analysis
    return 2 * np.fft.ifft2(np.fft.fft2(x) * filters.conj())[:, ::2, ::2]


def wave(size, cycles):
    rows, columns = (torch.arange(side, dtype=torch.float64) / side for side in size)
    return torch.cos(2 * torch.pi * (cycles[0] * rows[:, None] + cycles[1] * columns))[None, None]


def test_downsample_puts_each_channels_seven_parts_together():
    x = torch.rand(2, 3, 34, 12, dtype=torch.float64)
    y = Downsample()(x)
    for image, channel in np.ndindex(2, 3):
        expected = level(x[image, channel].numpy(), "frame")
        np.testing.assert_allclose(y[image, 7 * channel : 7 * channel + 7], expected.real, atol=1e-12)
    assert_close(y.norm(), x.norm())


def test_an_odd_side_gains_the_mean_of_its_ends():
    x = torch.rand(1, 2, 33, 8)
    assert_close(Downsample()(x), Downsample()(torch.cat([x, (x[:, :, :1] + x[:, :, -1:]) / 2], 2)))


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("size", [(1, 1), (1, 2), (3, 4), (33, 37), (34, 5)])
def test_upsample_undoes_downsample(size, dtype):
    x = torch.rand(2, 3, *size, dtype=dtype)
    for given in (size, x.shape):
        assert_close(Upsample()(Downsample()(x), size=given), x, rtol=0, atol=1e-12)


def test_upsample_is_the_adjoint_of_downsample():
    frame = qdwt.banks.Frame(ring=0.4)
    x, y = torch.randn(1, 2, 8, 10, dtype=torch.float64), torch.randn(1, 14, 4, 5, dtype=torch.float64)
    assert_close((Downsample(frame)(x) * y).sum(), (x * Upsample(frame)(y)).sum())


@pytest.mark.parametrize("wavelet", ["complex", "frame"])
def test_pooling_is_the_lowpass(wavelet):
    x = torch.rand(1, 12, 20, dtype=torch.float64)
    once = level(x[0].numpy(), wavelet)[0].real / 2
    np.testing.assert_allclose(WaveletPool2d(1, wavelet)(x)[0], once, atol=1e-12)
    np.testing.assert_allclose(WaveletPool2d(2, wavelet)(x)[0], level(once, wavelet)[0].real / 2, atol=1e-12)


def test_pooling_keeps_slow_waves_in_place_and_removes_fast_ones():
    pool, slow = WaveletPool2d(), wave((32, 32), (1, 2))
    assert_close(pool(slow), slow[..., ::2, ::2], rtol=0, atol=1e-3)
    for cycles in [(0, 10), (11, 3), (16, 16)]:
        assert pool(wave((32, 32), cycles)).abs().max() < 1e-2


@pytest.mark.parametrize("size", [(1, 1), (33, 6)])
@pytest.mark.parametrize("mode", ["periodic", "symmetric"])
def test_pooling_keeps_the_brightness(size, mode):
    pooled = WaveletPool2d(3, mode=mode)(torch.full((1, *size), 60000.0, dtype=torch.float16))
    assert_close(pooled, torch.full_like(pooled, 60000.0))


def test_symmetric_pooling_keeps_opposite_edges_apart():
    ramp = torch.linspace(0, 1, 64).expand(1, 4, 64)
    assert_close(WaveletPool2d(mode="symmetric")(ramp), ramp[:, ::2, ::2], rtol=0, atol=0.01)


def test_the_loss_is_the_weighted_sum_of_magnitudes():
    prediction, target = torch.rand(2, 2, 1, 16, 24, dtype=torch.float64)
    for wavelet, directions in [("frame", 6), ("complex", 6), (TWELVE, 12)]:
        weights, expected = np.arange(directions), []
        for error in (prediction - target)[:, 0].numpy():
            fine = level(error, wavelet)
            coarse = level(fine[0].real, wavelet)
            fine_sum, coarse_sum = (abs(parts[1:]).sum((1, 2)) @ weights for parts in (fine, coarse))
            expected.append(3 * fine_sum + 0.5 * coarse_sum + 2 * abs(coarse[0]).sum())
        sums = torch.tensor(expected)[:, None]
        for reduction, value in {"sum": sums.sum(), "none": sums / 384, "mean": sums.mean() / 384}.items():
            options = {"level_weights": [3, 0.5], "direction_weights": weights, "low_weight": 2}
            assert_close(WaveletLoss(2, wavelet, reduction=reduction, **options)(prediction, target), value)


@pytest.mark.parametrize("wavelet", ["frame", "orthonormal", "complex", [TWELVE, "complex", "frame"]])
@pytest.mark.parametrize("size", [(1, 1), (13, 18)])
def test_equal_images_have_no_loss_and_no_gradient(wavelet, size):
    x = torch.rand(2, *size, requires_grad=True)
    loss = WaveletLoss(3, wavelet)(x, x.detach())
    assert loss == 0
    assert torch.autograd.grad(loss, x)[0].eq(0).all()


def test_a_direction_without_weight_is_ignored():
    loss, blank = WaveletLoss(direction_weights=[1, 1, 1, 1, 0, 1]), torch.zeros(1, 1, 32, 32)
    assert loss(wave((32, 32), (0, 12)), blank) < 1e-3 < 0.1 < loss(wave((32, 32), (12, 0)), blank)


def test_the_loss_of_complex_images_ignores_a_common_phase():
    prediction, target = torch.randn(2, 1, 16, 16, dtype=torch.complex64)
    assert_close(WaveletLoss()(prediction * (0.6 + 0.8j), target * (0.6 + 0.8j)), WaveletLoss()(prediction, target))


def follow(x, path, wavelets):
    """One path of the scattering transform: at each level take the magnitude of a band, or else the lowpass."""
    for index, wavelet in enumerate(wavelets):
        parts = level(x, wavelet) / 2
        x = abs(parts[1 + dict(path)[index]]) if index in dict(path) else parts[0].real
    return np.maximum(x, 0) if path else x


@pytest.mark.parametrize(("wavelets", "count"), [(["complex"] * 3, 127), ([TWELVE, "complex"], 91), (["complex"], 7)])
def test_each_scattering_channel_is_its_path(wavelets, count):
    x, scattering = torch.randn(1, 2, 16, 24, dtype=torch.float64), Scattering(len(wavelets), wavelets)
    y, paths = scattering(x), scattering.paths
    assert len(set(paths)) == count
    assert list(paths) == sorted(paths, key=lambda path: (len(path), path))
    for k, path in enumerate(paths):
        np.testing.assert_allclose(y[0, count + k], follow(x[0, 1].numpy(), path, wavelets), atol=1e-10)


@pytest.mark.parametrize(("order", "count"), [(0, 1), (1, 19)])
def test_lower_orders_are_the_first_channels(order, count, mode):
    x, lower, full = torch.rand(2, 1, 13, 20), Scattering(order=order, mode=mode), Scattering(mode=mode)
    assert lower.paths == full.paths[:count]
    assert_close(lower(x), full(x)[:, :count])


def test_scattering_keeps_most_energy_and_never_expands_a_distance():
    scattering, (x, y) = Scattering(), torch.randn(2, 1, 1, 64, 64)
    assert 0.9 < 8 * scattering(x).norm() / x.norm() <= 1
    for step in (1e-2, 1):
        assert 8 * (scattering(x + step * y) - scattering(x)).norm() <= step * y.norm()


def test_scattering_is_never_negative_and_hardly_minds_a_shift():
    x = torch.zeros(1, 1, 64, 64)
    x[..., 20:37, 25:40] = 1
    features = [Scattering()(x.roll((shift, shift), (2, 3)))[0, 1:] for shift in range(4)]
    assert features[0].min() == 0
    for a, b in itertools.combinations([y.mean((1, 2)) for y in features], 2):
        assert (a - b).norm() < 0.05 * a.norm()  # one step changes the pixels by 49%


@pytest.mark.parametrize("wavelet", ["frame", "orthonormal", "compact"])
def test_each_kernel_acts_on_its_own_band(wavelet, mode):
    block, x = WaveletConv2d(2, (3, 5), 2, wavelet, mode=mode), torch.rand(3, 2, 13, 20)

    def convolve(maps, kernel):
        return nn.functional.conv2d(maps[:, None], kernel[None], padding=(1, 2))[:, 0]

    for c in range(2):
        coeffs = qdwt.decompose(x[:, c], 2, wavelet, mode=mode)
        bands = [
            torch.stack([convolve(band[:, d], kernels[6 * c + d]) for d in range(6)], 1)
            for band, kernels in zip(coeffs.bands, block.band_weights, strict=True)
        ]
        far = qdwt.reconstruct(coeffs.replace(low=convolve(coeffs.low, block.low_weight[c]), bands=bands))
        assert_close(block(x)[:, c], convolve(x[:, c], block.weight[c]) + block.bias[c] + far)


@pytest.mark.filterwarnings("ignore:Using padding='same' with even kernel")
@pytest.mark.parametrize("side", [1, 4, 5])
def test_it_takes_over_from_a_depthwise_convolution(side):
    conv, block = nn.Conv2d(3, 3, side, padding="same", groups=3), WaveletConv2d(3, side)
    for parameter in block.parameters():
        nn.init.zeros_(parameter)
    assert not block.load_state_dict(conv.state_dict(), strict=False).unexpected_keys
    x = torch.rand(2, 3, 9, 12)
    assert_close(block(x), conv(x))


@pytest.mark.parametrize("side", [3, 4])
@pytest.mark.parametrize("stride", [2, (1, 3)])
def test_a_stride_keeps_every_few_outputs(side, stride):
    dense, strided, x = WaveletConv2d(3, side), WaveletConv2d(3, side, stride=stride), torch.rand(2, 3, 9, 14)
    strided.load_state_dict(dense.state_dict())
    assert_close(strided(x), dense(x)[..., :: strided.stride[0], :: strided.stride[1]])
    assert strided(x).shape == nn.Conv2d(3, 3, 3, stride, padding=1, groups=3)(x).shape


def test_another_transform_can_be_put_in():
    class Wrapped(nn.Module):
        def forward(self, x):
            return qdwt.decompose(x, 2)

        def inverse(self, coeffs, size):
            return qdwt.QDWT(2).inverse(coeffs, size=size)

    block, x = WaveletConv2d(3), torch.rand(2, 3, 9, 12)
    expected, block.transform = block(x), Wrapped()
    assert_close(block(x), expected)


def test_it_is_initialised_after_the_meta_device():
    torch.manual_seed(1)
    expected = WaveletConv2d(4, dtype=torch.float64)
    block = WaveletConv2d(4, device="meta", dtype=torch.float64)
    assert all(tensor.is_meta for tensor in block.state_dict().values())
    torch.manual_seed(1)
    block.to_empty(device="cpu").reset_parameters()
    assert_close(block.state_dict(keep_vars=True), expected.state_dict(), rtol=0, atol=0)
    assert 0.15 < block.weight.abs().max() <= 0.2
    assert 0.015 < block.band_weights[1].abs().max() <= 0.02


def test_a_version_1_state_still_means_the_same():
    stored, block = safetensors.torch.load_file(SAMPLES / "convolution-v1.safetensors"), WaveletConv2d(2, 3)
    x, expected = stored.pop("input"), stored.pop("output")
    block.load_state_dict(stored)
    assert_close(block(x), expected)
    with pytest.raises(ValueError, match="upgrade"):
        block.load_state_dict(stored | {"version": torch.tensor(2.0)})


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_magnitudes_do_not_depend_on_the_units(scale, dtype):
    x = torch.rand(1, 16, 16, dtype=dtype)
    y = x + 0.02 * torch.randn_like(x)
    for function in (WaveletLoss(2, "complex"), qdwt.nn.MagnitudeLoss(), lambda a, b: Scattering(2)(a - b).mean()):
        gradient, value = torch.func.grad_and_value(function)(x, y)
        scaled_gradient, scaled_value = torch.func.grad_and_value(function)(scale * x, scale * y)
        assert_close(scaled_value / scale, value, rtol=1e-3, atol=0)
        assert (scaled_gradient - gradient).norm() < 0.02 * gradient.norm()


@pytest.mark.filterwarnings("error")
def test_a_second_count_of_channels_gets_a_warning():
    for arguments in [(96, 96, 5), (8, 8, 3), (16, 32, 3)]:
        with pytest.warns(UserWarning, match=rf"depthwise.*WaveletConv2d\({arguments[0]}, kernel_size=5") as caught:
            WaveletConv2d(*arguments, device="meta")
        assert caught[0].filename == __file__
    for arguments in [(3, 3), (96, 31), (16, (16, 16))]:
        WaveletConv2d(*arguments, device="meta")
