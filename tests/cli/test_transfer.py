"""The conversions that a GPU does, against those of the host. Without a GPU they are run on the CPU."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch

from qdwt.cli import main
from qdwt.cli.denoise.transfer import Transfer
from qdwt.images import from_values, to_values

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
INTEGERS = ["u1", "i1", "u2", "i2"]


@pytest.fixture
def transfer(device, monkeypatch):
    monkeypatch.setattr(Transfer, "rounds", lambda self: True)
    return Transfer(device)


def through(transfer, images, change, missing=None):
    batch = [transfer.stage(samples, missing) for samples in images]
    return transfer.download(change(transfer.upload(batch)), batch)


def every_level(dtype):
    limits = np.iinfo(dtype)
    return np.resize(np.arange(limits.min, limits.max + 1).astype(dtype), (256, 257, 3))


@pytest.mark.parametrize("dtype", INTEGERS)
def test_integers_travel_as_they_are_and_every_level_comes_back(transfer, dtype):
    samples = every_level(dtype)[::-1]
    staged = transfer.stage(samples, None)
    assert (staged.tensor.nbytes, staged.tensor.is_pinned()) == (samples.nbytes, transfer.device.type == "cuda")
    values = transfer.upload([staged])
    assert values.is_contiguous()
    np.testing.assert_allclose(values[0].cpu(), to_values(samples), rtol=2e-7)
    (collect,) = transfer.download(values, [staged])
    np.testing.assert_array_equal(collect(), samples, strict=True)


@pytest.mark.parametrize("dtype", INTEGERS)
def test_the_device_dithers_and_clips_as_the_host_does(transfer, dtype):
    images = [every_level(dtype), every_level(dtype)[:, ::-1]]
    for samples, collect in zip(images, through(transfer, images, lambda x: x * 1.25 - 0.125), strict=True):
        errors = collect().astype(int) - from_values(to_values(samples) * np.float32(1.25) - np.float32(0.125), samples)
        assert (abs(errors).max() <= 1, np.mean(errors != 0) < 0.005) == (True, True)  # float32 decides a few ties


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f2", "f4", "f8"])
def test_missing_samples_come_back(transfer, dtype):
    samples = np.arange(24, dtype=dtype).reshape(2, 4, 3)
    (collect,) = through(transfer, [samples], lambda x: x.nan_to_num() * 0, missing=7)
    np.testing.assert_array_equal(collect(), np.where(samples == 7, samples, samples * 0), strict=True)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_result_that_is_not_finite_fails_only_its_own_image(transfer, dtype):
    bad, good = through(transfer, [np.zeros((2, 2, 1), dtype), np.ones((2, 2, 1), dtype)], lambda x: x * x / x)
    assert (good() == 1).all()
    with pytest.raises(ValueError, match="not finite"):
        bad()


@needs_cuda
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_the_main_thread_never_waits_and_no_buffer_is_reused_too_early(dtype):
    """The device is kept busy, so that every copy is still pending when its buffer is let go."""
    transfer, images = Transfer(torch.device("cuda:0")), [np.full((512, 512, 3), level, dtype) for level in range(40)]
    with ThreadPoolExecutor(4) as pool:
        torch.cuda.set_sync_debug_mode("error")
        try:
            collects = []
            for samples in images:
                torch.cuda._sleep(10**7)
                batch = [pool.submit(transfer.stage, samples, None).result()]
                collects += transfer.download(transfer.upload(batch), batch)
        finally:
            torch.cuda.set_sync_debug_mode("default")
        results = list(pool.map(lambda collect: collect(), reversed(collects)))
    np.testing.assert_array_equal(results[::-1], images)


@pytest.mark.slow
def test_a_folder_comes_out_as_from_the_host(device, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    noise = np.random.default_rng(0).normal(100, 10, (5, 48, 64, 3))
    images = {"a": noise[0].astype("u1"), "b": noise[1].astype("u1"), "c": noise[2].astype("u2")}
    for name, samples in {**images, "d": noise[3].astype("f4"), "stack": noise[..., 0].astype("i2")}.items():
        tifffile.imwrite(f"in/{name}.tif", samples, photometric="minisblack" if name == "stack" else "rgb")
    for flags in "", "--across-planes":
        assert main(f"denoise in -o host --device cpu --overwrite {flags}".split()) == 0
        with monkeypatch.context() as patch:
            patch.setattr(Transfer, "rounds", lambda self: True)
            assert main(f"denoise in -o device --device {device} --overwrite {flags}".split()) == 0
        for path in Path("host").iterdir():
            errors = tifffile.imread(path).astype(float) - tifffile.imread(f"device/{path.name}")
            assert (abs(errors).max() <= 1, abs(errors).mean() < 0.02) == (True, True)
