"""Training in two processes, against the same training in one."""

import os
import subprocess
import sys

import torch
import torch.distributed.nn  # imported later, it keeps the process group, whose threads can then abort the exit
from torch import distributed
from torch.testing import assert_close


def train(make_model, size, wrap=lambda model: model, share=slice(None)):
    """The gradients after two steps."""
    torch.manual_seed(0)
    model, x = wrap(make_model().double()), torch.rand(4, 1, *size, dtype=torch.float64)
    optimiser = torch.optim.SGD(model.parameters(), 1e-3)
    for _ in range(2):
        optimiser.zero_grad()
        model(x[share]).backward()
        optimiser.step()
    return [parameter.grad for parameter in model.parameters()]


def assert_both_give(expected, script, folder, timeout):
    """Run `script`, which calls `serve`, once for each rank."""
    path = os.pathsep.join(filter(None, [os.path.dirname(__file__), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "PYTHONPATH": path}
    ranks = [subprocess.Popen([sys.executable, script, str(rank), folder], env=environment) for rank in range(2)]
    try:
        assert [rank.wait(timeout) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    for rank in range(2):
        assert_close(torch.load(folder / f"{rank}.pt", weights_only=True), expected)


def serve(gradients_of):
    """Be one of the ranks, and save the gradients of its share of the batch."""
    rank, folder = int(sys.argv[1]), sys.argv[2]
    distributed.init_process_group("gloo", f"file://{folder}/meeting", rank=rank, world_size=2)
    torch.save(gradients_of(slice(rank, None, 2)), f"{folder}/{rank}.pt")
    distributed.destroy_process_group()
