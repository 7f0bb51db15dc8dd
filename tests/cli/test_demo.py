import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio as psnr

import qdwt
from qdwt.cli import main

CLEAN = skimage.data.astronaut()[60:156, 170:282]

# As much of pooch as scikit-image uses on import. It then points `data_dir` at an empty cache.
POOCH = """
import hashlib, pathlib, types
file_hash = lambda name: hashlib.sha256(pathlib.Path(name).read_bytes()).hexdigest()
__version__ = "1.8.2"
os_cache = lambda name: pathlib.Path("cache", name).absolute()
create = lambda path, **_: types.SimpleNamespace(abspath=path)
"""


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_reports_what_it_wrote(capsys):
    Image.fromarray(CLEAN).save("a.png")
    assert main(["demo", "a.png", "-o", "out"]) == 0
    printed = capsys.readouterr().out
    assert sorted(printed.splitlines()[-1].removeprefix("In out: ").split(", ")) == sorted(os.listdir("out"))
    errors = dict(re.findall(r'"(\w+)".*\n.*reconstruction error +(\S+)', printed))
    assert list(errors) == ["frame", "compact"]
    assert max(map(float, errors.values())) < 1e-5
    assert "simulated camera noise" in printed
    noisy, as_white, denoised, _, compressed = map(float, re.findall(r"(\S+) dB", printed))
    assert noisy < as_white < denoised - 2
    assert compressed == pytest.approx(psnr(CLEAN, qdwt.decode(Path("out/photo.qdw").read_bytes())), abs=0.01)
    assert main(["demo", "out/bands.png", "-o", "out"]) == 1


@pytest.mark.parametrize("shape", [(1, 1), (2, 1000, 4)])
def test_the_demo_takes_any_picture(shape):
    Image.fromarray(np.full(shape, 150, np.uint8)).save("a.png")
    assert main(["demo", "a.png"]) == 0
    assert qdwt.decode(Path("demo/photo.qdw").read_bytes()).shape[1] == min(shape[1], 768)


@pytest.mark.slow
def test_the_demo_finds_its_photo_when_pooch_is_installed():
    Path("pooch.py").write_text(POOCH)
    code = (
        "import os, skimage.data; from qdwt.cli import demo, main\n"
        "assert not os.path.exists(skimage.data.data_dir)\n"
        "demo._LONGEST_SIDE = 32\n"
        "raise SystemExit(main(['demo']))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("astronaut.png: 512x512")
