"""Sidecar files and modification times."""

import os
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image

from qdwt.cli import main

GREY = skimage.data.camera()[100:116, 200:224]
COPY = "--sigma 0 --method shrinkage"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", GREY)


def run(line):
    return main(line.split())


def add(*names):
    for name in names:
        Path("in", name).write_text(name)


def sidecars(folder):
    others = (path for path in Path(folder).iterdir() if path.suffix not in (".tif", ".png", ".qdw"))
    return {path.name: path.read_text() for path in others}


def test_sidecars_follow_their_image_under_its_new_name(capsys):
    add("a.TFW", "a.tif.msk", "a.tif.aux.xml", "a.prj", "a_RPC.TXT", "a.tif.ovr", "b.tfw")
    assert run(f"denoise in/a.tif -o out/c.png {COPY}") == 0
    expected = {"c.pgw": "a.TFW", "c.png.msk": "a.tif.msk", "c.png.aux.xml": "a.tif.aux.xml", "c.prj": "a.prj"}
    assert sidecars("out") == expected | {"c_rpc.txt": "a_RPC.TXT"}
    assert "did not copy a.tif.ovr" in capsys.readouterr().err


def test_sidecars_come_back_from_a_lossless_file(capsys):
    add("a.tfw", "a.tif.msk", "a.tif.ovr", "a.xmp", "b.tfw")
    assert run("compress in -o packed --lossless") == run("decompress packed -o out --format tif") == 0
    assert sidecars("out") == {name: name for name in ("a.tfw", "a.tif.msk", "a.tif.ovr", "a.xmp")}
    assert capsys.readouterr().err.splitlines() == ["qdwt: 1 written, 1 passed over (1 .tfw)", "qdwt: 1 written"]
    assert run("decompress packed -o small --reduce 1") == run("show in -o shown") == 0
    assert sidecars("small") == sidecars("shown") == {}
    assert capsys.readouterr().err.count("did not copy a.qww") == 1


def test_an_image_with_a_sidecar_is_not_turned():
    tifffile.imwrite("in/a.tif", GREY, extratags=[(274, "H", 1, 6)])
    add("a.tfw")
    assert run(f"denoise in -o out {COPY}") == run("compress in -o packed --lossless") == 0
    assert run("decompress packed -o back --format tif") == 0
    for folder in ("out", "back"):
        with tifffile.TiffFile(f"{folder}/a.tif") as file:
            assert file.pages[0].tags[274].value == 6
            np.testing.assert_array_equal(file.asarray(), GREY)


def test_another_sidecar_is_replaced_only_on_request_and_never_an_inputs(capsys):
    add("a.prj", "b.prj")
    assert run("compress in/a.tif -o in/b.qdw") == 1
    assert "in/b.prj exists with other contents; --overwrite" in capsys.readouterr().err
    assert not Path("in/b.qdw").exists()
    assert run("compress in/a.tif -o in/a.qdw") == 0  # which shares a.prj

    Path("other").mkdir()
    Image.fromarray(GREY).save("other/b.png")
    Image.fromarray(GREY).save("in/b.bmp")
    Path("other/b.prj").write_text("other")
    assert run(f"denoise other/b.png in/b.bmp -o in --overwrite {COPY}") == 1
    assert "in/b.prj, which belongs to an input" in capsys.readouterr().err
    assert run("compress in/a.tif -o in/b.qdw --overwrite") == 0
    assert Path("in/b.prj").read_text() == "a.prj"


def test_an_output_that_fails_leaves_no_sidecar():
    tifffile.imwrite("in/a.tif", GREY.astype("f4"))
    add("a.tfw")
    assert run(f"denoise in/a.tif -o out/a.png {COPY}") == 1
    assert os.listdir("out") == []


def test_a_sidecar_of_an_earlier_output_is_mentioned(capsys):
    Path("a.pgw").touch()
    assert run(f"denoise in/a.tif -o a.png {COPY}") == 0
    assert "a.pgw already lay beside the output" in capsys.readouterr().err


@pytest.mark.parametrize("command", [f"denoise {COPY}", "compress", "decompress", "show"])
def test_dates_are_kept_on_request(command):
    add("a.prj")
    assert run("compress in/a.tif -o in/a.qdw") == 0
    for index, path in enumerate(sorted(Path("in").iterdir())):  # the sidecar is first
        os.utime(path, (0, 10**9 + 2 * bool(index)))
    assert run(f"{command} in -o old --keep-dates") == run(f"{command} in -o new") == 0
    for path in Path("old").iterdir():
        assert path.stat().st_mtime == 10**9 + 2 * (path.suffix != ".prj")
    assert min(path.stat().st_mtime for path in Path("new").iterdir()) > 1.5 * 10**9
