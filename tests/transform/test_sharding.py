"""A learnable layer as its own FSDP2 unit, which coefficients leave and enter."""

import os
import subprocess
import sys

import pytest
import torch
from torch import distributed, nn
from torch.testing import assert_close

from qdwt import QDWT


class Shrink(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv, self.layer = nn.Conv2d(1, 1, 3, padding=1), QDWT(2, learnable=True)

    def forward(self, x):
        return self.layer.inverse(self.layer(self.conv(x)).map(torch.sin)).square().mean()


def sharded(model):
    from torch.distributed import device_mesh, fsdp

    mesh = device_mesh.init_device_mesh("cpu", (2,))
    casts = fsdp.MixedPrecisionPolicy(
        param_dtype=torch.float64, output_dtype=torch.float64
    )  # these rebuild Coefficients
    fsdp.fully_shard(model.layer, mesh=mesh, mp_policy=casts)
    fsdp.register_fsdp_forward_method(model.layer, "inverse")
    fsdp.fully_shard(model, mesh=mesh)
    return model


def train(wrap, share):
    """The gradients after two steps."""
    torch.manual_seed(0)
    model, x = wrap(Shrink().double()), torch.rand(4, 1, 8, 11, dtype=torch.float64)
    optimiser = torch.optim.SGD(model.parameters(), 1e-3)
    for _ in range(2):
        optimiser.zero_grad()
        model(x[share]).backward()
        optimiser.step()
    return [parameter.grad for parameter in model.parameters()]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_sharded_training_has_the_gradients_of_one_process(tmp_path):
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    ranks = [subprocess.Popen([sys.executable, __file__, str(rank), tmp_path], env=environment) for rank in range(2)]
    try:
        assert [rank.wait(600) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    for rank in range(2):
        assert_close(torch.load(tmp_path / f"{rank}.pt"), train(lambda model: model, slice(None)))


if __name__ == "__main__":
    rank, folder = int(sys.argv[1]), sys.argv[2]
    distributed.init_process_group("gloo", f"file://{folder}/meeting", rank=rank, world_size=2)
    gradients = train(sharded, slice(rank, None, 2))
    torch.save([gradient.full_tensor() for gradient in gradients], f"{folder}/{rank}.pt")
    distributed.destroy_process_group()
