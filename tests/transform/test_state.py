"""The version in a `state_dict`."""

import copy

import pytest
import torch
from torch.optim import swa_utils

from qdwt import QDWT
from qdwt._torch.state import VersionedModule

UPDATES = [
    lambda mean, new, decay: mean.mul_(decay).add_(new, alpha=1 - decay),
    lambda mean, new, decay: mean.lerp_(new, 1 - decay),
    lambda mean, new, decay: mean.copy_(decay * mean + (1 - decay) * new),
]


def versioned(version):
    module = VersionedModule()
    module._keep_version(version)
    return module


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_moving_average_in_place_keeps_the_version(version, dtype):
    module = versioned(version).to(dtype)
    new = module.state_dict()["version"]
    for update in UPDATES:
        for decay in (0.5, 0.9, 0.99, 0.997, 0.998, 0.999, 0.9999):
            state = copy.deepcopy(module.state_dict())
            for _ in range(200):
                update(state["version"], new, decay)
            assert module._stored_version(state, "") == version
            module.load_state_dict(state)


def test_torchs_own_average_of_a_learnable_layer():
    layer = QDWT(learnable=True)
    average = swa_utils.AveragedModel(layer, multi_avg_fn=swa_utils.get_ema_multi_avg_fn(), use_buffers=True)
    for _ in range(3):
        average.update_parameters(layer)
    assert float(average.module.version) == 1
    layer.load_state_dict(average.module.state_dict())


def test_an_integer_version_loads_and_becomes_a_float():
    assigned, pickled = versioned(1), versioned(1)
    assigned.load_state_dict({"version": torch.tensor(1)}, assign=True)
    pickled.version = torch.tensor(1)
    for module in (assigned, copy.deepcopy(pickled)):
        torch.testing.assert_close(module.state_dict()["version"], torch.tensor(1.0))


@pytest.mark.parametrize("stored", [torch.tensor(3), torch.tensor(2.99, dtype=torch.bfloat16)])
def test_only_a_newer_version_is_refused(stored):
    module = versioned(2)
    module.load_state_dict({"version": torch.tensor(1)})
    assert module.state_dict()["version"] == 2
    with pytest.raises(ValueError, match=r"version 3.*version 2; upgrade"):
        module.load_state_dict({"version": stored})


def test_another_version_keeps_the_device_and_dtype():
    module = versioned(1).to("meta", torch.float16)
    module._keep_version(2)
    assert (module.version.device.type, module.version.dtype) == ("meta", torch.float16)
