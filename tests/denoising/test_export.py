"""The learned denoiser is one fixed graph of tensor operations."""

import numpy as np
import pytest
import torch

from qdwt.denoising import Denoiser
from tests.denoising.pictures import GREY, PHOTO, SAMPLES, Operators, noisy

SIGMAS = {"blind": (), "given": (torch.tensor([0.1, 0.2]),), "map": (0.05 + torch.rand(2, 1, 40, 50) / 10,)}


@pytest.fixture
def denoiser():
    return Denoiser(weights=SAMPLES / "weights-v3.safetensors").eval()


def examples():
    """One batch to trace, and another that would take other branches."""
    traced = noisy(PHOTO[:, :40, :50].repeat(2, 1, 1, 1))
    other = torch.stack([noisy(GREY[:, :40, :50]).expand(3, -1, -1), noisy(PHOTO[:, 50:90, :50])])
    other[1, 0, 3, 4], other[1, :, 25:] = torch.nan, 0.3
    other[1, :, 9, 9], other[1, 1, 15, 30] = 1e4, 3  # a peak and a hot pixel
    return traced, other


@pytest.mark.slow
@pytest.mark.parametrize("sigma", ["blind", "map"])
def test_on_the_meta_device_more_images_take_no_more_operators(denoiser, sigma):
    def operators(copies):
        given = [torch.cat([value] * copies).to("meta") for value in SIGMAS[sigma]]
        with Operators() as seen:
            assert denoiser(torch.empty(2 * copies, 3, 40, 50, device="meta"), *given).shape == (2 * copies, 3, 40, 50)
        return seen.names

    denoiser.to("meta")
    operators(1)  # which plans the transform
    few = operators(1)
    assert few == operators(3)
    assert not {"median", "kthvalue", "cumsum", "nonzero", "_local_scalar_dense"} & set(few)


def test_deterministic_algorithms(denoiser, device):
    x = examples()[0].to(device)
    torch.use_deterministic_algorithms(True)
    try:
        assert torch.equal(denoiser(x), denoiser(x))
    finally:
        torch.use_deterministic_algorithms(False)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", ["blind", "map"])
def test_torch_export(denoiser, sigma):
    traced, other = examples()
    program = torch.export.export(denoiser, (traced, *SIGMAS[sigma]))
    expected = denoiser(other, *SIGMAS[sigma])
    torch.testing.assert_close(program.module()(other, *SIGMAS[sigma]), expected, atol=1e-4, rtol=1e-6, equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "channels"), [("blind", 3), ("given", 1)])
def test_onnx(denoiser, sigma, channels):
    onnxruntime = pytest.importorskip("onnxruntime")
    pytest.importorskip("onnxscript")
    traced, other = (x[:, :channels] for x in examples())
    program = torch.onnx.export(denoiser, (traced, *SIGMAS[sigma]), dynamo=True, verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    given = (other, *SIGMAS[sigma])
    (result,) = session.run(None, {i.name: value.numpy() for i, value in zip(session.get_inputs(), given, strict=True)})
    np.testing.assert_allclose(result, denoiser(*given), atol=5e-4, rtol=1e-6)
