"""The blocks with separable wavelets and with volumes, against PyWavelets; and the recipes of docs/migration.md."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.nn import functional as F
from torch.testing import assert_close

import qdwt
from qdwt.nn import Downsample, Upsample, WaveletConv2d, WaveletLoss, WaveletPool2d

KEYS = {2: ["aa", "da", "ad", "dd"], 3: ["aaa", "ada", "aad", "add", "daa", "dda", "dad", "ddd"]}
pytestmark = pytest.mark.filterwarnings("ignore:Level value")


def pywt():
    return pytest.importorskip("pywt")


def level(x, wavelet, dims):
    """PyWavelets' lowpass and subbands (B, C, P, ...)."""
    parts = pywt().dwtn(x.numpy(), wavelet, "periodization", range(-dims, 0))
    return torch.tensor(np.stack([parts[key] for key in KEYS[dims]], 2))


@pytest.mark.parametrize("wavelet", ["haar", "db2", "bior2.2"])
@pytest.mark.parametrize("size", [(6, 8), (5, 1), (4, 6, 8), (1, 4, 7), (3, 5, 2)])
def test_resampling(wavelet, size, path):
    x, dims = torch.rand(2, 3, *size, dtype=torch.float64), len(size)
    down, up, expected = Downsample(wavelet, dims=dims), Upsample(wavelet, dims=dims), level(x, wavelet, dims)
    for layout in (torch.contiguous_format, torch.channels_last if dims == 2 else torch.channels_last_3d):
        y = down(x.contiguous(memory_format=layout))
        assert_close(y, expected.flatten(1, 2))
        assert_close(restored := up(y, size=size), x)
        assert 1 in size or all(z.is_contiguous(memory_format=layout) for z in (y, restored))
    assert_close(up(down(x[0]), x[0].shape), x[0])


@pytest.mark.parametrize(("wavelet", "dims"), [("bior2.2", 2), ("haar", 3), ("compact", 3)])
def test_the_derivatives_of_resampling(wavelet, dims):
    x = torch.rand(1, 2, *(3, 4, 5)[-dims:], dtype=torch.float64, requires_grad=True)
    down, up = Downsample(wavelet, dims=dims), Upsample(wavelet, dims=dims)
    options = {"fast_mode": True, "check_forward_ad": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(lambda x: up(down(x).sin(), x.shape), x, **options)


def test_a_video_without_dims_gets_a_warning():
    with pytest.warns(UserWarning, match=r"\(1, 3, 4, 6, 8\).*dims=3") as caught:
        assert Downsample()(torch.rand(1, 3, 4, 6, 8)).shape == (1, 3, 28, 3, 4)
    assert caught[0].filename == __file__


def test_haar_pooling_is_average_pooling():
    x = torch.rand(2, 3, 8, 12)
    assert_close(WaveletPool2d(2, "haar")(x), F.avg_pool2d(x, 4))


def test_the_convolution_has_a_kernel_for_each_of_three_subbands():
    block, x = WaveletConv2d(2, 1, 1, "db2", bias=False).double(), torch.rand(1, 2, 8, 12, dtype=torch.float64)
    gains = torch.cat([block.low_weight.view(2, 1), block.band_weights[0].view(2, 3)], 1).detach()
    parts = (level(x, "db2", 2) * gains[..., None, None]).unbind(2)
    far = pywt().idwtn({key: part.numpy() for key, part in zip(KEYS[2], parts, strict=True)}, "db2", "per", (2, 3))
    assert_close(block(x), x * block.weight.view(2, 1, 1) + torch.tensor(far))


@pytest.mark.parametrize("size", [(8, 12), (4, 6, 8)])
def test_the_loss(size):
    x, y, dims = *torch.rand(2, 2, 3, *size, dtype=torch.float64), len(size)
    weights = torch.arange(2.0**dims)
    loss = WaveletLoss(1, "db2", direction_weights=weights[1:], low_weight=0, dims=dims, reduction="none")
    assert_close(loss(x, y), (level(x - y, "db2", dims).abs().flatten(3).sum(3) * weights).sum(2) / np.prod(size))

    stationary = pywt().swtn((x - y).numpy(), "sym7", 1, axes=range(-dims, 0))[0]
    expected = np.mean([abs(part).mean() for part in stationary.values()])
    assert WaveletLoss(1, "sym7", decimate=False, dims=dims)(x, y).item() == pytest.approx(expected)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "compact"])
def test_the_loss_of_volumes_with_margins_and_masks(wavelet):
    x, mask = torch.randn(2, 16, 24, 24), torch.arange(16).view(16, 1, 1) < 9
    expected, loss = WaveletLoss(2, wavelet, dims=3)(x, 0 * x), WaveletLoss(2, wavelet, mode="symmetric", dims=3)
    assert_close(loss(x.where(mask, torch.nan), 0 * x, mask=mask), expected, rtol=0.15, atol=0)
    assert_close(loss(x[:, :15, :21], 0 * x[:, :15, :21]), expected, rtol=0.15, atol=0)


def test_the_coefficients_of_volumes():
    coeffs = qdwt.decompose(x := torch.randn(2, 4, 8, 12), 2, "haar", dims=3)
    assert_close(coeffs.flatten().norm(dim=1), x.flatten(1).norm(dim=1))
    assert_close(tuple(coeffs.unflatten(coeffs.flatten())), tuple(coeffs))
    assert_close(qdwt.reconstruct(coeffs * torch.tensor([2.0, 3.0]).view(2, 1, 1, 1))[1], 3 * x[1])
    assert qdwt.keep_largest(coeffs, 0.25).flatten().count_nonzero(1).tolist() == [96, 96]
    assert_close(qdwt.reconstruct(torch.utils.data.default_collate([coeffs, -coeffs])), torch.stack([x, -x]))

    table, in_time = torch.tensor([[9.0, 9, 9, 0, 9, 9, 9]] * 2), coeffs.select(directions=3, low=True)
    assert in_time.bands[0].flatten(2).any(2)[0].tolist() == [False, False, False, True, False, False, False]
    for threshold in (table, list(table)):
        assert_close(tuple(qdwt.hard_threshold(coeffs, threshold)), tuple(in_time))
    with pytest.raises(ValueError, match="dims=3 and dims=2"):
        coeffs + qdwt.decompose(x, 2, "haar")


@pytest.fixture(scope="module")
def recipes():
    page, found = (Path(__file__).parents[2] / "docs/migration.md").read_text("utf-8"), {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), found)
    return found


@pytest.mark.parametrize("mode", ["periodic", "symmetric", "zero"])
def test_the_recipes_for_pywavelets(recipes, mode):
    x, theirs = torch.rand(2, 9, 14, 21, dtype=torch.float64), mode.replace("periodic", "periodization")
    for name, peer, axes in [("wavedec2", pywt().wavedec2, (2, 3)), ("wavedec3", pywt().wavedecn, (1, 2, 3))]:
        expected = torch.utils.data.default_convert(peer(x.numpy(), "db2", theirs, 2, axes))
        assert_close(recipes[name](x, "db2", mode, 2), expected)


def test_the_recipe_for_pytorch_wavelets(recipes):
    peer = pytest.importorskip("pytorch_wavelets").DWTForward(J=3, wave="db4").double()
    assert_close((recipes["yl"], recipes["yh"]), peer(recipes["x"]), rtol=0, atol=1e-5)  # its taps are float32


@pytest.mark.parametrize(
    ("forward", "inverse", "signs", "is_grouped_by_subband"),
    [
        ("wtconv_transform", "wtconv_inverse", [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], False),
        ("mwcnn_dwt", "mwcnn_iwt", [[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]], True),
    ],
)
def test_the_recipes_for_networks(recipes, forward, inverse, signs, is_grouped_by_subband):
    """Each row has a subband's signs on a block's top left, top right, bottom left and bottom right pixel."""
    x = torch.rand(2, 3, 6, 8)
    expected = torch.einsum("sp,bcphw->bcshw", torch.tensor(signs) / 2, F.pixel_unshuffle(x, 2).unflatten(1, (3, 4)))
    expected = expected.transpose(1, 2).flatten(1, 2) if is_grouped_by_subband else expected
    assert_close(recipes[forward](x), expected)
    assert_close(recipes[inverse](expected), x)
