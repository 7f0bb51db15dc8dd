"""A learnable layer as its own FSDP2 unit, which coefficients leave and enter."""

import sys

import pytest
import torch
from torch import nn
from two_ranks import assert_both_give, serve, train

from qdwt import QDWT

SIZE = 8, 11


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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_sharded_training_has_the_gradients_of_one_process(tmp_path):
    assert_both_give(train(Shrink, SIZE), __file__, tmp_path, timeout=600)


if __name__ == "__main__":
    serve(lambda share: [gradient.full_tensor() for gradient in train(Shrink, SIZE, sharded, share)])
