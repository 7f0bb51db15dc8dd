"""The folder runner, with a task that turns text files to upper case."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from qdwt._files import atomic_write
from qdwt.cli import jobs, report
from qdwt.cli.jobs import Naming
from qdwt.cli.runner import Pools, Task, run


def write(path, text):
    with atomic_write(path) as file:
        file.write(text.encode())
    return []


SHOUT = Task(
    naming=Naming(reads=(".txt", ".md"), writes=(".txt", ".md"), keeps_format=True),
    read=lambda path, limit: path.read_text(),
    pixels=len,
    process=lambda texts: [text.upper() for text in texts],
    write=write,
    batch_key=len,
)
CONVERT = replace(SHOUT, naming=Naming(reads=(".txt", ".md"), writes=(".up",)))


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in Path(folder).rglob("*") if path.is_file()}


def go(*inputs, output="out", task=SHOUT, overwrite=False):
    return run(task, [Path(name) for name in inputs], output, overwrite=overwrite)


def test_outputs_keep_names_and_relative_paths():
    make({"in/a b.TXT": "a", "in/deep/ñ.v2.md": "b", "in/.hidden.txt": "c", "in/other.dat": "d", "e.txt": "e"})
    Path("in/deep/loop").symlink_to("..")
    assert go("in", "e.txt", "./e.txt") == 0
    assert contents("out") == {"a b.TXT": "A", "deep/ñ.v2.md": "B", "e.txt": "E"}
    assert go("in", output="up", task=CONVERT) == 0
    assert contents("up") == {"a b.up": "A", "deep/ñ.v2.up": "B"}


@pytest.mark.parametrize(
    ("output", "written"),
    [("new/b.MD", "new/b.MD"), ("new", "new/a.txt"), ("new.md/", "new.md/a.txt"), ("old.txt", "old.txt/a.txt")],
)
def test_one_file_goes_to_a_file_or_into_a_folder(output, written):
    make({"a.txt": "a"})
    Path("old.txt").mkdir()
    assert go("a.txt", output=output) == 0
    assert contents(".") == {"a.txt": "a", written: "A"}


@pytest.mark.parametrize(
    ("inputs", "output", "message"),
    [
        (["in/a.txt"], "b.gif", "end its name in"),
        (["in"], "b.txt", "need a folder"),
        (["in"], "plain", "need a folder"),
    ],
)
def test_unusable_outputs_are_refused(inputs, output, message):
    make({"in/a.txt": "a", "plain": ""})
    with pytest.raises(ValueError, match=message):
        go(*inputs, output=output)


def test_existing_outputs_are_replaced_only_on_request(capsys):
    make({"in/a.txt": "a", "in/b.txt": "b", "out/a.txt": "old"})
    assert go("in") == 0
    assert contents("out") == {"a.txt": "old", "b.txt": "B"}
    assert "1 written, 1 skipped (the output exists; --overwrite" in capsys.readouterr().err
    assert go("in", overwrite=True) == 0
    assert contents("out") == {"a.txt": "A", "b.txt": "B"}


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_inputs_are_never_overwritten(link, tmp_path, capsys):
    make({"in/a.txt": "a", "in/b.txt": "b"})
    Path("out").mkdir()
    link(tmp_path / "in/b.txt", "out/a.txt")
    Path("alias").symlink_to("in")
    for source, output in [("in", "out"), ("in", "in"), ("in", "alias"), ("in/a.txt", "out/../in/a.txt")]:
        assert go(source, output=output, overwrite=True) == 1
        assert "inputs are never overwritten" in capsys.readouterr().err
        assert contents("in") == {"a.txt": "a", "b.txt": "b"}


def test_what_is_passed_over_is_counted(capsys):
    make({"in/a.txt": "a", "in/b.CR2": "", "in/deep/c.cr2": "", "in/.d.txt": "", "in/README": "", "in/out/old.cr2": ""})
    Path("in/link").symlink_to("deep")
    assert go("in", output="in/out") == 0
    summary = "qdwt: 1 written, 5 passed over (2 .cr2, 1 hidden, 1 without a suffix, 1 linked folder)\n"
    assert capsys.readouterr().err == summary


def test_heic_files_that_are_passed_over_come_with_the_remedy(monkeypatch):
    monkeypatch.setattr(report, "READ_SUFFIXES", (".png",))
    assert "2 .heic; to read HEIC, run: pip install pillow-heif" in report.describe_passed_over([".heic"] * 2)


def test_a_format_that_cannot_be_written_gives_way_to_its_fallback(capsys):
    make({"in/a.txt": "t", "in/a.rst": "r", "in/b.RST": "b", "c.odd": "c"})
    naming = Naming((".txt", ".rst"), (".txt", ".md"), keeps_format=True, fallbacks={".rst": ".txt", "": ".md"})
    assert go("in", "c.odd", task=replace(SHOUT, naming=naming)) == 0
    assert contents("out") == {"a.txt": "T", "a.rst.txt": "R", "b.txt": "B", "c.md": "C"}
    assert "note: in/b.RST: its format cannot be written, so the result is b.txt" in capsys.readouterr().err


def test_a_file_system_may_number_every_file_zero(monkeypatch, capsys):
    def stat(path, *, real=os.stat, **options):
        status = real(path, **options)
        return os.stat_result((status[0], 0, *status[2:]), {"st_mtime_ns": status.st_mtime_ns})

    make({"in/a.txt": "a", "in/deep/b.txt": "b", "in/out/a.txt": "old"})
    Path("alias").symlink_to("in")
    monkeypatch.setattr(os, "stat", stat)
    assert go("in", output="in/out", overwrite=True) == 0
    assert contents("in/out") == {"a.txt": "A", "deep/b.txt": "B"}
    assert go("in/a.txt", output="alias", overwrite=True) == 1
    assert "inputs are never overwritten" in capsys.readouterr().err


def test_lazy_results_are_written_by_the_main_thread():
    make({"in/a.txt": "a", "in/b.txt": "b"})
    in_main = {}

    def write(path, text):
        in_main[text] = threading.current_thread() is threading.main_thread()
        return []

    assert go("in", task=replace(SHOUT, write=write, is_lazy="A".__eq__)) == 0
    assert in_main == {"A": True, "B": False}


def test_two_inputs_never_share_an_output(capsys):
    make({"x/a.txt": "x", "y/a.txt": "y", "y/b.txt": "b", "y/b.md": "m"})
    assert go("x", "y", overwrite=True) == 1
    assert contents("out") == {"b.txt": "B", "b.md": "M"}
    assert capsys.readouterr().err.count("also be the output of another input") == 2
    assert go("y", output="up", task=CONVERT) == 0
    assert contents("up") == {"a.up": "Y", "b.txt.up": "B", "b.md.up": "M"}


def test_names_that_differ_in_case_collide_where_the_disk_ignores_case(monkeypatch):
    make({"x/a.txt": "x", "y/A.txt": "y", "y/A.md": "m"})
    assert jobs._ignores_case(Path("x")) == Path("x/A.TXT").exists()
    monkeypatch.setattr(jobs, "_ignores_case", lambda folder: True)
    assert go("x", "y") == 1
    assert contents("out") == {"A.md": "M"}
    assert go("x", "y/A.md", output="up", task=CONVERT) == 0
    assert contents("up") == {"a.txt.up": "X", "A.md.up": "M"}


def test_outputs_never_become_inputs():
    make({"in/a.txt": "a", "in/in/b.txt": "b"})
    assert go("in", output=".") == 1  # in/in/b.txt would land in in/
    for _ in range(2):
        assert go("in", output="in/out") == 0
    assert contents("in") == {"a.txt": "a", "in/b.txt": "b", "out/a.txt": "A", "out/in/b.txt": "B"}


def test_a_failure_at_any_stage_stops_only_its_file(capsys):
    def process(texts):
        if "p" in texts:
            raise RuntimeError("two\nlines")
        return SHOUT.process(texts)

    make({"in/a.txt": "a", "in/p.txt": "p", "in/w/w.txt": "w", "in/z.txt": "z", "out/w": "a file"})
    Path("in/r.txt").write_bytes(b"\xff")
    Path("empty").mkdir()
    assert go("in", "missing.txt", "empty", task=replace(SHOUT, process=process)) == 1
    assert contents("out") == {"a.txt": "A", "z.txt": "Z", "w": "a file"}
    *errors, summary = capsys.readouterr().err.splitlines()
    assert [line.split(": ")[2] for line in errors] == ["empty", "in/p.txt", "in/r.txt", "in/w/w.txt", "missing.txt"]
    assert summary == "qdwt: 2 written, 5 failed"


def test_equal_sizes_share_a_batch():
    make({"in/1.txt": "a", "in/2.txt": "bb", "in/3.txt": "c"})
    batches = []
    go("in", task=replace(SHOUT, process=lambda texts: batches.append(texts) or texts))
    assert batches == [["a", "c"], ["bb"]]


def test_all_readers_and_writers_work_at_once_beside_the_main_thread():
    make({f"in/{name}.txt": name for name in "abcdefg"})
    reading, writing = threading.Barrier(3, timeout=30), threading.Barrier(3 + 1, timeout=30)

    def meeting(barrier, text, among):
        if text in among:
            barrier.wait()
        return text

    task = Task(
        SHOUT.naming,
        read=lambda path, limit: meeting(reading, path.stem, "abc"),
        pixels=lambda _: 12 * 10**6,
        process=lambda texts: [meeting(writing, texts[0], "d")],
        write=lambda path, text: write(path, meeting(writing, text, "abc")),
        pools=Pools(readers=3, writers=3),
    )
    assert go("in", task=task) == 0
    assert contents("out") == {f"{name}.txt": name for name in "abcdefg"}


@pytest.mark.parametrize(("pixels", "most"), [(100, 3 * 32), (12 * 10**6, 2 + 1 + 3), (10**8, 1)])
def test_the_images_in_memory_are_bounded_however_slow_the_disk(pixels, most):
    make({f"in/{index:03}.txt": "" for index in range(150 if pixels < 1000 else 20)})
    held, counts = set(), []

    def read(path, limit):
        if pixels > limit:
            raise ValueError("over the limit")
        held.add(path.name)
        counts.append(len(held))
        return path.name

    def slow_write(path, name):
        time.sleep(0.002)
        held.remove(name)
        return []

    task = replace(SHOUT, read=read, pixels=lambda _: pixels, process=list, write=slow_write, pools=Pools(2, 3))
    assert go("in", task=task) == 0
    assert (held, min(most, 2) <= max(counts) <= most) == (set(), True)


def test_a_common_note_is_counted_and_not_repeated(capsys):
    make({f"in/{name}.txt": name for name in "abc"})
    assert go("in", task=replace(SHOUT, write=lambda path, text: [report.Remark("shouted")] * (text != "A"))) == 0
    assert capsys.readouterr().err == "qdwt: 2 files shouted\nqdwt: 3 written\n"


def test_ranks_that_start_late_still_agree_on_the_shares(monkeypatch):
    make({f"in/{index}.txt": f"x{index}" for index in range(7)})
    shares = []
    monkeypatch.setenv("WORLD_SIZE", "3")
    task = replace(SHOUT, process=lambda texts: shares.append(texts) or texts)
    for rank in "201":
        monkeypatch.setenv("RANK", rank)
        assert go("in", output="in/out", task=task, overwrite=True) == 0
    assert shares == [["x2", "x5"], ["x0", "x3", "x6"], ["x1", "x4"]]


KILLED_WHILE_WRITING = """
import os, pathlib, signal, sys
from qdwt._files import atomic_write
if sys.argv[1] == "named":
    vars(os).pop("O_TMPFILE", None)
with atomic_write("out/b.txt") as file:
    file.write(b"half")
    file.flush()
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("kind", ["nameless", "named"])
def test_a_killed_run_resumes_and_leaves_nothing_behind(kind):
    make({"in/a.txt": "a", "in/b.txt": "b", "out/a.txt": "done"})
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert (
        subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, kind], env=environment).returncode
        == -signal.SIGKILL
    )
    assert not Path("out/b.txt").exists()
    assert go("in") == 0
    assert contents("out") == {"a.txt": "done", "b.txt": "B"}
