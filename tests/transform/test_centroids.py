"""`frequencies` and `offsets`, against the wavelets that autograd finds in a layer, and against a moving image."""

import itertools
import math

import pytest
import torch
from torch.testing import assert_close

import qdwt
from qdwt import QDWT


def wavelets(layer, level, side):
    """Those (subbands, ...) of the coefficient on the middle pixel of an image, by their gradients."""
    size, step = (side,) * layer.dims, 2 << level if layer.decimate else 1
    x = torch.zeros(layer.directions[level], *size, requires_grad=True)
    index = [side // 2 // step] * layer.dims
    index[-1] //= 2 if layer.lattice == "quincunx" and layer.decimate else 1
    middle = layer.crop_margin(layer(x).bands[level], level, size)[(..., *index)].diagonal().sum()
    if not middle.is_complex():
        return torch.autograd.grad(middle, x)[0]
    return torch.complex(*(torch.autograd.grad(part, x, retain_graph=True)[0] for part in (middle.real, -middle.imag)))


def centroid(energy, grid):
    return (energy[:, None] * grid).flatten(2).sum(2) / energy.flatten(1).sum(1, keepdim=True)


def grid_of(axis, dims):
    return torch.stack(torch.meshgrid(*[axis] * dims, indexing="ij"))


def trained(name):
    layer = QDWT(2, name, learnable=True)
    torch.nn.init.normal_(*layer.parameters(), std=0.2 if name == "compact" else 0.003)
    return layer


LAYERS = {
    **{name: lambda name=name: QDWT(2, name) for name in ("frame", "tuned", "biorthogonal", "complex12", "haar")},
    **{
        f"{name}, {mode}": lambda name=name, mode=mode: QDWT(2, name, mode=mode)
        for name, mode in itertools.product(["compact", "compact-complex", "db4", "bior2.4"], ["periodic", "zero"])
    },
    "bank": lambda: QDWT(2, qdwt.filter_bank("frame", (64, 64))),
    "list": lambda: QDWT(3, ["db3", "compact", "sym4"], mode="symmetric"),
    "undecimated": lambda: QDWT(2, "db3", mode="symmetric", decimate=False),
    "learnt compact": lambda: trained("compact"),
    "learnt frame": lambda: trained("frame"),
    "volume": lambda: QDWT(2, "db2", mode="zero", dims=3),
    "compact volume": lambda: QDWT(1, "compact", mode="symmetric", dims=3),
}


@pytest.mark.parametrize("name", LAYERS)
def test_they_are_the_centroids_of_the_layers_own_wavelets(name):
    layer = LAYERS[name]()
    dims, offsets, frequencies = layer.dims, layer.offsets, layer.frequencies
    side = 32 if dims == 3 else 256 if name == "biorthogonal" else 16 << layer.levels  # which decays slowly
    for level in range(layer.levels):
        found = wavelets(layer, level, side)
        expected = centroid(found.abs() ** 2, grid_of(torch.arange(side) - side / 2, dims))
        assert_close(offsets[level], expected, rtol=0, atol=0.01 if layer.is_compact else 0.1)

        # On an odd grid no frequency is its own mirror image.
        power = torch.fft.fftn(found, (side + 1,) * dims, tuple(range(-dims, 0))).abs() ** 2
        grid = grid_of(2 * math.pi * torch.fft.fftfreq(side + 1), dims)
        folded = grid.abs().repeat(len(power), *[1] * grid.ndim)
        angles = layer.angles[level] if isinstance(layer.angles, list) else layer.angles
        for band, angle in enumerate(map(math.radians, angles)):
            if len(angles) in (6, 12, 13) and not math.isnan(angle):
                half = (math.cos(angle) * grid[-2] + math.sin(angle) * grid[-1]).round(decimals=5).sign()
                folded[band, -2:] = grid[-2:] * (1 if found.is_complex() else half)
        assert_close(frequencies[level], centroid(power, folded), rtol=0, atol=0.04 / 2**level)


@pytest.mark.parametrize("name", ["compact", "complex"])
def test_levels_beyond_the_grid(name):
    layer = QDWT(5, name)
    found = wavelets(layer, 4, 320)
    assert_close(layer.offsets[4], centroid(found.abs() ** 2, grid_of(torch.arange(320) - 160, 2)), rtol=0, atol=0.1)
    assert_close(2 * layer.frequencies[4], layer.frequencies[3], rtol=0, atol=0.003)


def test_a_shift_turns_the_phase_by_minus_the_frequency():
    layer, x = QDWT(3, "complex"), torch.randn(8, 64, 64)
    frequencies = layer.frequencies
    for shift in ((1, 0), (0, 1)):
        products = layer(x.roll(shift, (1, 2))).map(lambda after, before: after * before.conj(), layer(x))
        for level in (1, 2):
            turns = products.bands[level].sum((0, 2, 3)).angle()
            assert_close(turns, -frequencies[level] @ torch.tensor(shift).float(), rtol=0, atol=0.05)
