"""What only a real device can show."""

import pytest
import torch

from qdwt import QDWT
from qdwt.banks.catalog import WAVELETS
from qdwt.transform.fourier import gpu

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_a_warm_call_never_waits_and_can_be_captured(wavelet):
    layer, x = QDWT(3, wavelet), torch.rand(5, 3, 50, 70, device="cuda")
    layer.inverse(layer(x))
    torch.cuda.set_sync_debug_mode("error")
    try:
        layer.inverse(layer(x))
    finally:
        torch.cuda.set_sync_debug_mode("default")
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        coeffs = layer(x)
        y = layer.inverse(coeffs)
    x.uniform_()
    graph.replay()
    torch.testing.assert_close(coeffs.flatten().cpu(), layer(x.cpu()).flatten(), rtol=0, atol=1e-4)
    torch.testing.assert_close(y, x)
    assert not gpu.has_failed(x.device)
