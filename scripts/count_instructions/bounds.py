"""The least time in which an H100 could run a launch, as each of its units alone would have it."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from scripts.count_instructions import sass
from scripts.count_instructions.compiling import Compiled

CLOCKS = 132 * 1.98e9  # in a second, over all multiprocessors
BANDWIDTH = 3.0e12  # bytes in a second, as a copy reaches

#: The threads that a multiprocessor's unit serves in a clock, and its opcodes. IMAD runs beside the integer unit.
UNITS = {
    "issue": (128, ".*"),
    "integer": (64, "IADD3|VIADD|LEA|LOP3|SHF|ISETP|SEL|IABS|V?IMNMX|VIADDMNMX|PRMT|MOV|CS2R|PLOP3|SGXT|P2R|R2P"),
    "load_store": (32, "LDG|LDGSTS|STG|LDS|STS|LDSM|STSM|SHFL|LDL|STL"),
}
TENSOR_PRODUCTS = 2048  # of half-precision numbers, in a multiprocessor's clock; TF32 has half as many


def trips(launch: Compiled) -> list[int]:
    """The iterations of each of the kernel's loops, the outermost first."""
    given = launch.arguments
    if launch.binary.name == "add_copies":
        return [(1 + given["slices"] - given["depth"]) * given["row_turns"] * given["column_turns"]]
    chunks = math.ceil((given["WINDOW"] - 2 * given["ENDS"]) / given["CHUNK"])
    return [given["tall"] + given["TAPS"] // 2 - 1 - given["skipped"]] + [chunks] * (chunks > 1)


def issued(launch: Compiled) -> Counter[str]:
    """How often each opcode is issued by all the threads together, the idle ones included."""
    code = sass.instructions(launch.binary.asm["cubin"])
    threads = launch.programs * launch.binary.metadata.num_warps * 32
    counts = sass.executed(code, trips(launch), launch.arguments.get("tall", 1))
    return Counter({opcode: count * threads for opcode, count in counts.items()})


def over_floor(launches: Sequence[Compiled], moved: int) -> dict[str, float]:
    """Each unit's time, over the time to move so many bytes."""
    counts, floor = sum(map(issued, launches), Counter()), CLOCKS * moved / BANDWIDTH
    clocks = {
        unit: sum(count for opcode, count in counts.items() if re.fullmatch(opcodes, opcode.partition(".")[0])) / width
        for unit, (width, opcodes) in UNITS.items()
    }
    clocks["tensor"] = sum(count / 32 * _products(opcode) for opcode, count in counts.items()) / TENSOR_PRODUCTS
    return {unit: count / floor for unit, count in clocks.items()}


def _products(opcode: str) -> int:
    """A warp's share of a matrix product."""
    if sides := re.match(r"HGMMA\.64x(\d+)x(\d+)|HMMA\.16(8)(\d+)", opcode):
        return 16 * math.prod(int(side) for side in sides.groups() if side) * (2 if "TF32" in opcode else 1)
    return 0
