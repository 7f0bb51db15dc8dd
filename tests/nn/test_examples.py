"""The gallery's scripts run, at their small size."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = sorted((DOCS / "examples").glob("[0-9]*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_it_prints_a_table_and_draws_the_gallerys_picture(script, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    for line, peer in {"from kymatio": "kymatio", "from dual_tree": "pytorch_wavelets"}.items():
        if line in script.read_text("utf-8"):
            pytest.importorskip(peer)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--small"])
    runpy.run_path(str(script), run_name="__main__")
    table = capsys.readouterr().out
    assert "| --- |" in table
    assert "nan" not in table
    with Image.open(f"{script.stem}.png") as new, Image.open(DOCS / "images/examples" / f"{script.stem}.png") as kept:
        assert new.size == kept.size
        assert np.corrcoef(*(np.ravel(picture.convert("L")) for picture in (new, kept)))[0, 1] > 0.8
