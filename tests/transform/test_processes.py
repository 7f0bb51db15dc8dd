"""Layers in other processes: DistributedDataParallel, and forked DataLoader workers."""

import sys

import pytest
import torch
from torch import nn
from torch.testing import assert_close
from two_ranks import assert_both_give, serve, train

from qdwt import IQDWT, QDWT
from qdwt.banks.catalog import WAVELETS

SIZE = 8, 12


class EveryLayer(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv = nn.Conv2d(1, 1, 3, padding=1)
        layers = [QDWT(1, name, mode=mode) for name in WAVELETS for mode in ("periodic", "symmetric")]
        self.layers = nn.ModuleList([*layers, QDWT(1, learnable=True), QDWT(1, "orthonormal", learnable=True)])
        self.inverses = nn.ModuleList(map(IQDWT, self.layers))

    def forward(self, x):
        pairs = zip(self.layers, self.inverses, strict=True)
        return sum(inverse(layer(self.conv(x)).map(torch.sin)).square().mean() for layer, inverse in pairs)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_distributed_training_has_the_gradients_of_one_process(tmp_path):
    assert_both_give(train(EveryLayer, SIZE), __file__, tmp_path, timeout=300)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_forked_workers_after_the_parent_has_used_its_threads():
    layer, images, threads = QDWT(2, "orthonormal"), torch.rand(2, 256, 256), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        expected = [layer(x).flatten() for x in (images[0], images[1, :64])]
        loader = torch.utils.data.DataLoader(
            [images[0], images[1, :64], images[1, :32]],  # the last size needs a new plan
            batch_size=None,
            collate_fn=layer,
            num_workers=2,
            multiprocessing_context="fork",
            timeout=120,
        )
        assert_close([coeffs.flatten() for coeffs in loader], [*expected, layer(images[1, :32]).flatten()])
    finally:
        torch.set_num_threads(threads)


if __name__ == "__main__":
    serve(lambda share: train(EveryLayer, SIZE, nn.parallel.DistributedDataParallel, share))
