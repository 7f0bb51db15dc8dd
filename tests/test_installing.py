"""What an install asks for on each platform, and what works where a dependency has no wheel."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from qdwt._extras import require

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
BOTH = {"constriction", "imagecodecs"}

WITHOUT_BOTH = """
import sys

sys.modules["constriction"] = sys.modules["imagecodecs"] = None  # importing them now fails

import numpy as np
import torch
from PIL import Image

import qdwt
from qdwt.cli import main

torch.manual_seed(0)
clean = torch.linspace(0.2, 0.8, 64).expand(1, 3, 48, 64)
noisy = clean + 0.05 * torch.randn_like(clean)
layer = qdwt.QDWT(2)
assert torch.allclose(layer.inverse(layer(noisy)), noisy, atol=1e-5)
assert torch.allclose(qdwt.nn.Upsample()(qdwt.nn.Downsample()(noisy)), noisy, atol=1e-5)
assert (qdwt.denoise(noisy, 0.05) - clean).std() < 0.02

Image.fromarray((255 * noisy[0].permute(1, 2, 0)).round().byte().numpy()).save("noisy.png")
assert main(["denoise", "noisy.png", "-o", "clean.png", "--sigma", "13"]) == 0
assert (np.asarray(Image.open("clean.png")) / 255 - clean[0].permute(1, 2, 0).numpy()).std() < 0.02
"""


def test_the_layers_and_the_denoiser_need_neither_constriction_nor_imagecodecs(tmp_path):
    subprocess.run([sys.executable, "-c", WITHOUT_BOTH], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("system", "machine", "python", "with_wheels"),
    [
        ("linux", "x86_64", "3.11", BOTH),
        ("linux", "x86_64", "3.14", BOTH),
        ("darwin", "arm64", "3.13", BOTH),
        ("win32", "AMD64", "3.12", BOTH),
        ("linux", "x86_64", "3.15", {"imagecodecs"}),
        ("linux", "aarch64", "3.12", {"imagecodecs"}),
        ("win32", "ARM64", "3.12", {"imagecodecs"}),
        ("linux", "ppc64le", "3.12", set()),
    ],
)
def test_an_install_asks_only_for_what_has_a_wheel(system, machine, python, with_wheels):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    requirements = map(Requirement, PROJECT["dependencies"])
    assert BOTH & {r.name for r in requirements if not r.marker or r.marker.evaluate(platform)} == with_wheels


def test_the_extra_asks_for_both_anywhere():
    conditional = [line.partition(";")[0] for line in PROJECT["dependencies"] if ";" in line]
    assert PROJECT["optional-dependencies"]["codecs"] == conditional


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[paper\]"'):
        require("a_solver_that_is_not_installed", "paper")
