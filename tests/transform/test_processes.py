"""Layers in other processes: DistributedDataParallel, and forked DataLoader workers."""

import os
import subprocess
import sys

import pytest
import torch
from torch import distributed, nn
from torch.testing import assert_close

from qdwt import IQDWT, QDWT
from qdwt.banks.catalog import WAVELETS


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


def train(wrap, share):
    """The gradients after two steps."""
    torch.manual_seed(0)
    model, x = wrap(EveryLayer().double()), torch.rand(4, 1, 8, 12, dtype=torch.float64)
    optimiser = torch.optim.SGD(model.parameters(), 1e-3)
    for _ in range(2):
        optimiser.zero_grad()
        model(x[share]).backward()
        optimiser.step()
    return [parameter.grad for parameter in model.parameters()]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_distributed_training_has_the_gradients_of_one_process(tmp_path):
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    ranks = [subprocess.Popen([sys.executable, __file__, str(rank), tmp_path], env=environment) for rank in range(2)]
    try:
        assert [rank.wait(300) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    for rank in range(2):
        assert_close(torch.load(tmp_path / f"{rank}.pt", weights_only=True), train(lambda model: model, slice(None)))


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
    rank, folder = int(sys.argv[1]), sys.argv[2]
    distributed.init_process_group("gloo", f"file://{folder}/meeting", rank=rank, world_size=2)
    torch.save(train(nn.parallel.DistributedDataParallel, slice(rank, None, 2)), f"{folder}/{rank}.pt")
    distributed.destroy_process_group()
