"""A file that kills its decoder. The libraries are made to die on images that are 13 pixels high."""

import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import qdwt
from qdwt.cli import main
from qdwt.images import isolation

FRAGILE_DECODERS = """
import os, signal, imagecodecs, tifffile

def fragile(decode):
    def wrapper(*args, **kwargs):
        pixels = decode(*args, **kwargs)
        if 13 in pixels.shape:
            os.kill(os.getpid(), signal.SIGKILL)
        return pixels
    return wrapper

imagecodecs.png_decode = fragile(imagecodecs.png_decode)
imagecodecs.jpegxl_decode = fragile(imagecodecs.jpegxl_decode)
tifffile.TiffPage.asarray = fragile(tifffile.TiffPage.asarray)
print("a library that talks")
"""
GOOD, BAD = (np.add.outer(np.arange(height), np.arange(90) ** 2).astype(np.uint16) for height in (12, 13))

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it has no SIGKILL")
pytest.importorskip("imagecodecs")


@pytest.fixture(autouse=True)
def _with_fragile_decoders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sitecustomize.py").write_text(FRAGILE_DECODERS)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))
    Path("in").mkdir()
    for name, pixels in zip("abc", (GOOD, BAD, GOOD), strict=True):
        Image.fromarray(pixels).save(f"in/{name}.png")
    isolation.stop()
    yield
    isolation.stop()


def assert_only_b_failed(messages):
    (error,) = re.findall("qdwt: error: (.*)", messages)
    assert re.match(r"in/b\.\w+: .*its decoder crashed \(Killed", error)
    assert sorted(path.stem for path in Path("out").iterdir()) == ["a", "c"]


@pytest.mark.parametrize("command", ["compress", pytest.param("show", marks=pytest.mark.slow)])
def test_the_file_is_named_and_the_others_are_done(command, capsys):
    assert main(f"{command} in -o out".split()) == 1
    assert_only_b_failed(capsys.readouterr().err)


@pytest.mark.slow
def test_so_is_a_stack_whose_later_plane_crashes(capsys):
    Path("in/b.png").unlink()
    for pixels in (GOOD, BAD):
        tifffile.imwrite("in/b.tif", pixels, append=True)
    assert main(["denoise", "in", "-o", "out", "--method", "shrinkage"]) == 1
    assert_only_b_failed(messages := capsys.readouterr().err)
    assert "plane 2" in messages


@pytest.mark.slow
def test_so_is_a_qdw_file(capsys):
    for name, pixels in (("b", BAD), ("a", GOOD), ("c", GOOD)):
        Path(f"in/{name}.qdw").write_bytes(data := qdwt.encode(pixels, lossless=True))
        assert qdwt.codec.read_header(data).model == "jpeg-xl"
    assert main(["decompress", "in", "-o", "out"]) == 1
    assert_only_b_failed(capsys.readouterr().err)


@pytest.mark.slow
def test_under_torchrun_too():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}"
    command = [sys.executable, *launch.split(), "-m", "qdwt", "compress", "in", "-o", "out"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert result.returncode == 1
    assert_only_b_failed(result.stderr)


def test_a_process_that_died_between_files_costs_none():
    with isolation.enabled():
        first = isolation.call(os.getpid)
        os.kill(first, 9)
        assert isolation.call(os.getpid) not in (first, os.getpid())
        with pytest.raises(FileNotFoundError):
            isolation.call(os.stat, "/no such file")
    assert isolation.call(os.getpid) == os.getpid()


def test_an_ignored_interrupt_stays_ignored_in_the_second_process():
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with isolation.enabled():
            assert isolation.call(signal.getsignal, signal.SIGINT) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, handler)


def test_two_threads_have_a_process_each():
    """Neither end of a named pipe opens before the other."""
    os.mkfifo(pipe := Path("pipe").absolute())
    with isolation.enabled(), ThreadPoolExecutor(1) as pool:
        text = pool.submit(isolation.call, Path.read_text, pipe)
        isolation.call(Path.write_text, pipe, "met")
        assert text.result() == "met"
