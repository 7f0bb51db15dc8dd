"""What the denoiser's tests share."""

from pathlib import Path

import torch
from skimage import data
from torch.utils._python_dispatch import TorchDispatchMode

SAMPLES = Path(__file__).parent / "samples"
SIGMA = 25 / 255
PHOTO = torch.from_numpy(data.astronaut()[40:168, 160:288]).permute(2, 0, 1) / 255
GREY = PHOTO.mean(0, keepdim=True)


def noisy(x, sigma=SIGMA):
    return x + sigma * torch.randn_like(x)


def psnr(a, b):
    return -10 * (a - b).abs().square().mean().log10().item()


class Operators(TorchDispatchMode):
    """Records the names of all operators, and of those that read a tensor in the host's memory."""

    def __init__(self):
        super().__init__()
        self.names, self.on_host = [], []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.names.append(function.overloadpacket.__name__)
        if any(isinstance(value, torch.Tensor) and value.is_cpu for value in args):
            self.on_host.append(self.names[-1])
        return function(*args, **kwargs or {})
