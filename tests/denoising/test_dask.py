"""dask arrays."""

import tracemalloc

import numpy as np
import pytest
import torch
from skimage import data

from qdwt.denoising import NoiseModel, denoise, denoiser, estimate_noise
from tests.denoising.pictures import GREY, PHOTO, noisy

da = pytest.importorskip("dask.array")
WHITE = NoiseModel.poisson_gaussian(0, 0.1)


def mosaic(height, width):
    photo = np.tile(data.camera(), (1, 2))[:height, :width] / 255
    return np.random.default_rng(0).poisson(5 + 40 * photo).astype(np.float32)


def difference(result, whole, x):
    return np.linalg.norm(result - whole) / np.linalg.norm(x - whole)


@pytest.mark.slow
def test_chunks_share_one_model_and_agree_with_the_whole():
    x = mosaic(70, 600)
    lazy = denoise(da.from_array(x, chunks=(50, 250)))
    assert (lazy.chunks, lazy.dtype) == (((50, 20), (250, 250, 100)), x.dtype)
    assert 0 < difference(lazy.compute(), denoise(x, noise=estimate_noise(x)), x) < 0.02


@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((2, 3, 24, 24), (1, 1, 24, 24), {"sigma": 0.1, "strength": (0.5, 1)}),
        ((5, 24, 24), (3, 24, 24), {"noise": NoiseModel.poisson_gaussian(0, [0.05, 0.1, 0.15, 0.2, 0.25])}),
        ((10, 24, 24), (1, 24, 24), {"noise": WHITE, "across": 0}),
        ((24, 24, 9), (24, 24, 2), {"sigma": 0.1, "across": -1, "method": "shrinkage"}),
    ],
)
def test_channels_and_planes_may_be_split(shape, chunks, options):
    scene = GREY[0, :24, :24, None] if options.get("across") == -1 else GREY[0, :24, :24]
    x = noisy(scene.expand(shape)).numpy()
    np.testing.assert_allclose(denoise(da.from_array(x, chunks), **options), denoise(x, **options), atol=1e-4)


def test_with_a_model_nothing_is_read_before_it_is_asked_for():
    def refuse(block):
        raise AssertionError

    x = da.zeros((20_000, 20_000), chunks=2048, dtype="f4").map_blocks(refuse, meta=np.empty((0, 0), "f4"))
    assert denoise(x, noise=WHITE).shape == x.shape


def test_the_sample_passes_over_the_empty_parts_of_a_mosaic():
    x = da.zeros((12, 3, 64, 64), chunks=(1, 3, 64, 64), dtype="f4")
    x[7] = (photo := noisy(PHOTO[:, :64, :64]).numpy())
    assert estimate_noise(x) == estimate_noise(photo)


@pytest.mark.parametrize(
    ("dtype", "options", "error", "message"),
    [
        ("u2", {}, TypeError, "astype"),
        ("f4", {"sigma": [0.1, 0.2]}, ValueError, "one sigma"),
        ("f4", {"sigma": -1}, ValueError, "at least 0"),
        ("f4", {"across": 4}, ValueError, "across"),
        ("f4", {"noise": NoiseModel.poisson_gaussian([1, 2])}, ValueError, "for 2 channels"),
    ],
)
def test_bad_arguments_are_refused_at_once(dtype, options, error, message):
    with pytest.raises(error, match=message):
        denoise(da.zeros((2, 1, 8, 8), dtype=dtype), **options)


@pytest.mark.slow
def test_memory_follows_the_chunk_and_not_the_array(monkeypatch):
    """The network is left out: its memory is that of a tile, and tracemalloc sees only NumPy's."""
    monkeypatch.setattr(denoiser, "_denoise_chunk", lambda *args: args[-2].copy())

    def peak(rows):
        x = da.random.default_rng(0).random((rows, 1024), chunks=512, dtype=np.float32)
        total = denoise(x, noise=WHITE).sum()
        tracemalloc.start()
        try:
            total.compute(scheduler="synchronous")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small, large = peak(4096), peak(32768)
    assert large < small + 0.2 * (32768 - 4096) * 1024 * 4


@pytest.mark.slow
def test_from_zarr_to_zarr_on_two_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    pytest.importorskip("zarr")
    x = mosaic(96, 768)
    da.from_array(x, chunks=(96, 256)).to_zarr(str(tmp_path / "raw"))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        denoise(da.from_zarr(str(tmp_path / "raw"))).to_zarr(str(tmp_path / "clean"))
    result = da.from_zarr(str(tmp_path / "clean")).compute()
    assert difference(result, denoise(torch.from_numpy(x), noise=estimate_noise(x)).numpy(), x) < 0.02
