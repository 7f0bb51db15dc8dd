"""The prior's penalty and step, against their definitions and Moreau's theorem."""

import math

import pytest
import torch
from torch.testing import assert_close

import qdwt
from qdwt import WaveletPrior
from qdwt.priors.depth import DepthFrame, depth_frame

REAL, COMPLEX = torch.float64, torch.complex128

#: Options, a shape that does or does not fit the levels, and a dtype.
TIGHT = [
    ({}, (16, 16), REAL),
    ({}, (13, 9), REAL),
    ({}, (1, 7), REAL),
    ({"levels": 2}, (7, 10), COMPLEX),
    ({"levels": 2, "wavelet": "frame"}, (9, 12), COMPLEX),
    ({"levels": 2, "wavelet": "orthonormal"}, (12, 11), REAL),
    ({"levels": 2, "wavelet": "compact"}, (10, 13), REAL),
    ({"levels": 2, "wavelet": "compact-complex"}, (11, 10), REAL),
    ({"levels": 2, "wavelet": "haar"}, (7, 10), COMPLEX),
    ({"levels": 2, "wavelet": "db2", "mode": "zero"}, (9, 7), REAL),
    ({"levels": 2, "wavelet": "bior4.4"}, (12, 11), REAL),
    ({"levels": 3, "wavelet": "bior3.1"}, (16, 16), REAL),
    ({"levels": 2, "wavelet": "rbio2.2", "mode": "zero"}, (6, 9), COMPLEX),
    ({"levels": 1, "wavelet": "bior2.2", "across": 0}, (9, 4, 3), REAL),
    ({"levels": 2, "mode": "zero"}, (9, 7), REAL),
    ({"levels": 1, "across": 0}, (11, 3, 4), REAL),
    ({"levels": 1, "across": -1}, (4, 4, 3), COMPLEX),
    ({"levels": 1, "wavelet": "frame", "across": 0}, (9, 4, 3), REAL),
]
tight = pytest.mark.parametrize(("options", "shape", "dtype"), TIGHT, ids=str)


def as_vector(x):
    return (torch.view_as_real(x) if x.is_complex() else x).flatten()


@pytest.mark.parametrize("sharpness", [1, 1.5, 2, 3, math.inf])
@pytest.mark.parametrize("dtype", [REAL, COMPLEX])
@pytest.mark.parametrize("wavelet", ["complex", "frame"])
def test_the_definition(wavelet, dtype, sharpness):
    x, layer, weights = torch.randn(2, 3, 64, 64, dtype=dtype), qdwt.QDWT(2, wavelet), (1.0, 0.3)
    prior = WaveletPrior(2, wavelet, level_weights=weights, sharpness=sharpness)
    coeffs, penalty, bands = layer(torch.stack([x.real, (x + 0j).imag])), 0, []
    for band, weight, gains in zip(coeffs.bands, weights, layer.noise_gains((64, 64)), strict=True):
        magnitude, scale = torch.linalg.vector_norm(band, dim=0), weight * gains.double()[:, None, None]
        penalty += (scale * magnitude).sum((1, 2, 3, 4))
        bands.append(band * (1 - (0.8 * scale / magnitude) ** sharpness).clamp_min(0))
    expected = torch.complex(*layer.inverse(coeffs.replace(bands=bands)))
    assert_close(prior(x), penalty)
    assert_close(prior.prox(x, gamma=0.8) + 0j, expected)


@pytest.mark.parametrize(("wavelet", "mode"), [("haar", "periodic"), ("db2", "zero"), ("sym4", "symmetric")])
def test_an_orthogonal_wavelet_gives_the_soft_threshold_of_pywavelets(wavelet, mode):
    pywt = pytest.importorskip("pywt")
    prior, x = WaveletPrior(2, wavelet, mode=mode), torch.randn(32, 40, dtype=REAL).numpy()
    options = {"wavelet": wavelet, "mode": mode.replace("periodic", "periodization")}
    low, *levels = pywt.wavedec2(x, level=2, **options)
    shrunk = [[pywt.threshold(band, t) for band in bands] for bands, t in zip(levels, (0.4, 0.8), strict=True)]
    assert_close(prior.prox(x, gamma=0.8), pywt.waverec2([low, *shrunk], **options), atol=1e-6, rtol=0)


def test_in_a_basis_the_step_minimises_the_proximal_objective():
    prior, x = WaveletPrior(2, "orthonormal"), torch.randn(16, 24, dtype=COMPLEX)
    best = prior.prox(x, gamma=0.5)
    candidates = best + torch.logspace(-5, 0, 50)[:, None, None] * torch.randn(50, 16, 24, dtype=COMPLEX)
    objective = lambda z: 0.5 * prior(z) + (z - x).abs().square().sum((-2, -1)) / 2  # noqa: E731
    assert (objective(candidates) > objective(best)).all()


@tight
def test_the_step_is_the_proximal_map_of_a_convex_function(options, shape, dtype):
    """That is so when its Jacobian is symmetric, with eigenvalues from 0 to 1. So it is also non-expansive."""
    prior, x = WaveletPrior(**options), torch.randn(shape, dtype=dtype)
    count = len(as_vector(x))
    basis = torch.eye(count, dtype=REAL)
    basis = (torch.view_as_complex(basis.view(count, -1, 2)) if x.is_complex() else basis).view(count, *shape)
    prior.across = 1 if prior.across == 0 else prior.across  # behind the batch
    for gamma in (0.7, 100):
        ahead, behind = (prior.prox(x + step * basis, gamma=gamma) for step in (1e-7, -1e-7))
        jacobian = as_vector(ahead - behind).view(count, count) / 2e-7
        assert_close(jacobian, jacobian.T, atol=1e-5, rtol=0)
        eigenvalues = torch.linalg.eigvalsh(jacobian)
        assert -1e-5 < eigenvalues[0] < 0.7
        assert eigenvalues[-1] < 1 + 1e-5


def test_the_default_step_is_firmly_non_expansive_at_random_sizes(device):
    prior = WaveletPrior()
    for height, width in torch.randint(1, 48, (8, 2)).tolist():
        x = torch.randn(4, height, width, device=device)
        y = x + torch.randn_like(x).cumsum(-1) / 10
        for gamma in (0.3, 100):
            change = prior.prox(x, gamma=gamma) - prior.prox(y, gamma=gamma)
            assert (change.square().sum((1, 2)) <= (change * (x - y)).sum((1, 2)) * (1 + 1e-4)).all()


@tight
def test_a_small_step_follows_the_gradient_of_the_penalty(options, shape, dtype):
    prior, x = WaveletPrior(**options), torch.randn(shape, dtype=dtype)
    assert_close(prior.prox(x, gamma=0), x)
    assert_close((x - prior.prox(x, gamma=1e-8)) / 1e-8, prior.grad(x), atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("shape", [(32, 32), (33, 47), (5, 1)])
def test_brightness_and_phase_pass_through(shape):
    prior, x, phase = WaveletPrior(), torch.randn(shape, dtype=COMPLEX), complex(0.6, 0.8)
    assert_close(prior.prox(phase * x + 100, gamma=0.5), phase * prior.prox(x, gamma=0.5) + 100)
    assert_close(prior(phase * x + 100), prior(x))


@pytest.mark.parametrize("depth", [1, 2, 7, 8, 9, 12, 21])
def test_the_frame_along_the_depth_is_tight_and_knows_its_noise(depth):
    frame, impulses = DepthFrame(*depth_frame(depth, REAL, torch.device("cpu"))), torch.eye(depth, dtype=COMPLEX)[None]
    spectra = frame.to_spectra(impulses)
    matrix = spectra.reshape(-1, depth)
    assert_close(matrix.mH @ matrix, impulses[0])
    assert_close(frame.from_spectra(spectra, impulses), impulses)
    assert_close(torch.linalg.vector_norm(spectra[0], dim=-1), frame.noise_gains[:, None].expand(spectra.shape[1:3]))


def test_a_moving_pattern_is_denoised_better_across_its_frames():
    time, row, column = torch.meshgrid(torch.arange(14), torch.arange(32), torch.arange(32), indexing="ij")
    clean = torch.cos(math.pi / 16 * (5 * row + 8 * column) + 0.9 * time)
    noisy = clean + torch.randn_like(clean)
    priors = (WaveletPrior(2, level_weights=[1, 1], sharpness=2, across=across) for across in (None, 0))
    alone, together = ((prior.prox(noisy, gamma=1.6) - clean).square().mean() for prior in priors)
    assert together < alone / 2


def test_across_takes_any_dimension_out_first():
    x, gamma = torch.randn(2, 3, 5, 8, 10), torch.tensor([0.2, 0.9])
    expected = torch.stack([WaveletPrior(2, across=1).prox(v, gamma=g) for v, g in zip(x, gamma, strict=True)])
    for across in (0, 2, -3, -1):
        prior, moved = WaveletPrior(2, across=across), x.movedim(2, across)
        assert_close(prior.prox(moved, gamma=gamma), expected.movedim(2, across))
        assert_close(prior.prox(moved, gamma=gamma.view(2, 1, 1, 1, 1).movedim(2, across)), expected.movedim(2, across))
        assert_close(prior(moved), torch.stack([sum(map(WaveletPrior(2, across=0), volumes)) for volumes in x]))


def test_a_volume_of_one_slice_is_an_image():
    x = torch.randn(20, 17)
    assert_close(WaveletPrior(across=0).prox(x[None], gamma=0.5)[0], WaveletPrior().prox(x, gamma=0.5))
    assert_close(WaveletPrior(across=0)(x[None]), WaveletPrior()(x))


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
@pytest.mark.parametrize("options", [{}, {"sharpness": 3}, {"across": 0}], ids=str)
def test_the_penalty_and_the_step_scale_with_the_data(options, dtype):
    prior, x = WaveletPrior(2, **options), torch.randn(3, 21, 30, dtype=dtype)
    for scale in 1e-15, 1e15:
        assert_close(prior(scale * x) / scale, prior(x))
        assert_close(prior.prox(scale * x, gamma=scale / 2) / scale, prior.prox(x, gamma=0.5))


@pytest.mark.parametrize("wavelet", ["complex", "frame", "compact", "db2"])
def test_the_penalty_of_noise_for_each_pixel_hardly_depends_on_size_or_mode(wavelet):
    priors = [WaveletPrior(4, wavelet, mode=mode) for mode in ("periodic", "symmetric", "zero")]
    means = [prior(torch.randn(8, side, side)).mean() / side**2 for prior in priors for side in (32, 33, 64)]
    assert max(means) < 1.2 * min(means)


@pytest.mark.parametrize("gamma", [0.0, -0.3])
@pytest.mark.parametrize("dtype", [REAL, COMPLEX])
@pytest.mark.parametrize("wavelet", ["complex", "frame", "bior4.4"])
def test_a_gamma_at_or_below_zero_has_the_slope_from_just_above_it(wavelet, dtype, gamma):
    prior, x, gamma = WaveletPrior(2, wavelet), torch.randn(13, 16, dtype=dtype), torch.tensor(gamma, dtype=REAL)
    result = prior.prox(x, gamma=gamma.requires_grad_())
    assert_close(result, x)
    (slope,) = torch.autograd.grad((x.conj() * result).real.sum(), gamma)
    assert_close(slope, -prior(x))  # by Euler's theorem, since the penalty is proportional to x


@pytest.mark.parametrize("sharpness", [1, 1.2, 2])
def test_a_learnt_gamma_comes_back_from_below_zero(sharpness):
    prior, noise, gamma = WaveletPrior(2, sharpness=sharpness), torch.randn(16, 16), torch.tensor(-0.1)
    optimiser = torch.optim.Adam([gamma.requires_grad_()], 0.1)
    for _ in range(4):
        optimiser.zero_grad()
        prior.prox(noise, gamma=gamma).square().sum().backward()
        optimiser.step()
    assert gamma > 0.1
