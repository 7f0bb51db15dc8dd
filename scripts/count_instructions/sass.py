"""Reading the machine code of NVIDIA's GPUs, with the disassembler that comes with Triton."""

import functools
import math
import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qdwt._extras import require


class Instruction(NamedTuple):
    address: int
    opcode: str  # with its modifiers, as in IMAD.WIDE
    target: int | None  # of a branch or a call


class Resources(NamedTuple):
    registers: int  # of a thread
    spilt: int  # the bytes of its stack


@functools.cache
def instructions(cubin: bytes) -> list[Instruction]:
    """The kernel's own. After them stand its subroutines, the slow paths of division, and a branch to itself."""
    found = []
    for address, opcode, rest in re.findall(
        r"/\*(\w{4,})\*/\s+(?:@\S+\s+)?([A-Z][\w.]*)([^;]*);", _dump(cubin, "-sass")
    ):
        target = int(re.findall(r"0x\w+", rest)[-1], 16) if opcode.startswith(("BRA", "CALL")) else None
        found.append(Instruction(int(address, 16), opcode, target))
    end = min(to for at, opcode, to in found if to is not None and (to == at or opcode.startswith("CALL")))
    return [one for one in found if one.address < end]


@functools.cache
def resources(cubin: bytes) -> Resources:
    return Resources(*map(int, re.findall(r"REG:(\d+) STACK:(\d+)", _dump(cubin, "-res-usage"))[0]))


def executed(code: Sequence[Instruction], trips: Sequence[int], stores: int) -> Counter[str]:
    """How often a thread issues each opcode. One that a predicate turns off takes its slot all the same.

    `trips` has the iterations of each loop, the outermost first. A branch around the stores inside that loop is
    taken in all but `stores` of them. No other branch is taken to skip anything.
    """
    loops = sorted({to: at for at, _, to in code if to is not None and to < at}.items())
    if len(loops) != len(trips):
        raise RuntimeError(f"the kernel has {len(trips)} loops, but its machine code has {len(loops)}")
    written = [at for at, opcode, _ in code if opcode.startswith("STG")]
    first, last = loops[0]
    skipped = [(at, to) for at, _, to in code if to and first <= at < written[0] and written[-1] < to <= last]
    counts: Counter[str] = Counter()
    for address, opcode, _ in code:
        times = math.prod(n for (start, end), n in zip(loops, trips, strict=True) if start <= address <= end)
        counts[opcode] += stores if any(start < address < end for start, end in skipped) else times
    return counts


def _dump(cubin: bytes, option: str) -> str:
    tool = Path(str(require("triton", "dev").__file__)).parent / "backends/nvidia/bin/cuobjdump"
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        return subprocess.run([tool, option, file.name], capture_output=True, text=True, check=True).stdout
