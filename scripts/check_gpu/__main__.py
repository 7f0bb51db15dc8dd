"""Test and time qdwt on a CUDA device, in under ten minutes, from a bare checkout and with no network.

Each part runs in a process of its own, with a limit on its time. Every result is added to FOLDER/results.jsonl as it
comes, and a part's output to FOLDER/PART.log. The exit status is 1 if anything failed or was cut short.
"""

import argparse
import contextlib
import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import torch

from scripts.check_gpu.results import Checkup, summary

#: The parts, which are modules here, and the seconds that each may take. It also gets what the earlier ones have left.
#: The tests come first, since their workers compile the kernels side by side.
PARTS = {"tests": 240, "kernels": 170, "calls": 60, "denoiser": 50, "command": 50}
ROOT = Path(__file__).parents[2]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the results")
    parser.add_argument("--rehearse", action="store_true", help="go through all of it on the CPU, at a small size")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--part", help=argparse.SUPPRESS)  # to run in this process
    args = parser.parse_args(arguments)
    if not args.rehearse and not torch.cuda.is_available():
        parser.error("torch sees no CUDA device; --rehearse runs on the CPU")
    folder = args.output.resolve()
    if args.part:
        importlib.import_module(f"scripts.check_gpu.{args.part}").run(Checkup(folder, args.part, args.rehearse))
        return 0

    folder.mkdir(parents=True, exist_ok=True)
    checkup, end = Checkup(folder, "machine", args.rehearse), time.monotonic()
    earlier = len(checkup.rows())  # of other runs, which stay in the file
    checkup.write(**_machine(checkup.device))
    for part in args.only:
        end += PARTS[part]
        if problem := _run(Checkup(folder, part, args.rehearse), end - time.monotonic()):
            Checkup(folder, part, args.rehearse).write(failure=f"{problem}; see {part}.log")
    rows = checkup.rows()[earlier:]
    (folder / "summary.md").write_text(text := summary(rows), encoding="utf-8")
    print(text)
    return int(any("failure" in row for row in rows))


def _machine(device: torch.device) -> dict[str, str]:
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else "the CPU, as a rehearsal"
    triton = importlib.import_module("triton").__version__ if importlib.util.find_spec("triton") else "not installed"
    return {"device": name, "torch": torch.__version__, "Triton": triton}


def _run(checkup: Checkup, seconds: float) -> str:
    """Run one part, and say what went wrong with its process, or nothing."""
    print(f"{checkup.part}: at most {seconds:.0f} s", flush=True)
    command = [sys.executable, "-u", "-m", "scripts.check_gpu", "-o", str(checkup.folder), "--part", checkup.part]
    with (checkup.folder / f"{checkup.part}.log").open("a") as log:
        options = {"cwd": ROOT, "stdout": log, "stderr": log, "start_new_session": True}
        process = subprocess.Popen(command + ["--rehearse"] * checkup.is_rehearsal, **options)  # type: ignore[call-overload]
        try:
            return f"it ended with status {status}" if (status := process.wait(seconds)) else ""
        except subprocess.TimeoutExpired:
            return "it ran out of time"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with any workers that it has started
            process.wait()


if __name__ == "__main__":
    sys.exit(main())
