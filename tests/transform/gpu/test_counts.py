"""`python -m scripts.count_instructions`: its method against the interpreter, and the kernels against their targets."""

import json
import math
import os

import pytest
import torch

from qdwt import QDWT
from qdwt.transform.compact.gpu import launch, trial
from scripts.count_instructions import __main__ as counter
from scripts.count_instructions import bounds, levels, sass
from scripts.count_instructions.compiling import compiling

triton = pytest.importorskip("triton", minversion="3.2")
pytestmark = pytest.mark.skipif(os.environ.get("TRITON_INTERPRET") == "1", reason="Triton's compiler is turned off")
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("wavelet", "kernel", "mode"),
    [
        ("db2", "merge", "symmetric"),
        pytest.param("compact", "split", "periodic", marks=slow),
        pytest.param("compact-complex", "merge", "periodic", marks=slow),
    ],
)
def test_the_loops_are_counted_as_the_interpreter_runs_them(wavelet, kernel, mode, request):
    level = levels.level_of(wavelet, "float32", mode, (1, 2, 18, 6), "contiguous", True)
    arguments = level, *trial.sample_inputs(kernel, level), torch.zeros(level.taps_shape)
    with compiling("sm_90") as compiled:
        getattr(launch, kernel)(*arguments)
    interpreted = request.getfixturevalue("trusted")
    getattr(launch, kernel)(*arguments)

    for counted, run in zip(compiled, interpreted, strict=True):
        given, is_level = counted.arguments, run.name == kernel
        ends = 2 * bounds.trips(counted)[0] * counted.programs if given.get("ENDS") else 0
        reads = run.reads_of_data - ends
        assert reads == counted.programs * math.prod(bounds.trips(counted)) * (1 if is_level else 4)
        # So the machine code is not unrolled, and skips the stores when the interpreter does.
        stores = sum(count for opcode, count in bounds.issued(counted).items() if opcode.startswith("STG"))
        outputs = {"split": level.filters, "merge": given.get("OUTPUTS")}.get(run.name) or given["ROWS"]
        assert stores == len(run.written) * given["LANES"] * outputs


def test_a_branch_around_the_stores_is_taken_until_there_is_a_result():
    lines = ("MOV", None), ("LDG", None), ("BRA", 4), ("STG", None), ("BRA", 1), ("EXIT", None)
    code = [sass.Instruction(address, *line) for address, line in enumerate(lines)]
    assert sass.executed(code, [10], 7) == {"MOV": 1, "LDG": 10, "BRA": 20, "STG": 7, "EXIT": 1}
    with pytest.raises(RuntimeError, match="2 loops"):
        sass.executed(code, [10, 2], 7)


@pytest.mark.parametrize("wavelet", ["compact", "compact-complex", "haar"])
def test_the_levels_that_are_counted_are_those_of_the_layers(wavelet, engine, monkeypatch):
    for mode in "periodic", "symmetric":
        seen = []
        with monkeypatch.context() as patch:
            patch.setattr("qdwt._triton.guard.run", lambda *a, seen=seen: seen.append(a[3]) or a[2](*a[3:]))
            layer = QDWT(1, wavelet, mode=mode)
            layer.inverse(layer(torch.zeros(1, 2, 8, 10)))
        assert seen == [
            levels.level_of(wavelet, "float32", mode, (1, 2, 8, 10), "contiguous", a) for a in (True, False)
        ]


@slow
@pytest.mark.skipif(tuple(map(int, triton.__version__.split(".")[:2])) < (3, 6), reason="older compilers issue more")
def test_the_targets(capsys):
    counter.main(["--json", "--wavelets", "compact", "compact-complex", "haar"])
    targets = {("compact", "float32"): 1.5, ("compact-complex", "float32"): 3}
    rows = json.loads(capsys.readouterr().out)
    assert len(rows) == 68
    for row in rows:
        assert 0.1 < row["over_floor"] <= targets.get((row["wavelet"], row["dtype"]), 1.3), row
        assert row["spilt_bytes"] <= (128 if row["wavelet"] == "compact-complex" else 0)
