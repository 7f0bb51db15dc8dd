"""A folder of noisy photos through `qdwt denoise`, from reading the first to writing the last."""

import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from qdwt import cli
from scripts.check_gpu.denoiser import photo
from scripts.check_gpu.results import Checkup


def run(checkup: Checkup) -> None:
    count, size = (2, (32, 48)) if checkup.is_rehearsal else (12, (3000, 4000))
    clean = photo(*size)
    noise = 12 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    with tempfile.TemporaryDirectory() as name:
        inputs = Path(name, "noisy")
        inputs.mkdir()
        Image.fromarray((clean + noise).clip(0, 255).round().astype(np.uint8)).save(inputs / "0.png", compress_level=1)
        for index in range(1, count):
            (inputs / f"{index}.png").write_bytes((inputs / "0.png").read_bytes())
        for column, source, files in ("the first file", inputs / "0.png", 1), ("each of a folder", inputs, count):
            with checkup.figure("qdwt denoise, PNG of {1}×{0}".format(*size), column) as row:
                outputs, start = Path(name, str(files)), time.perf_counter()
                outputs.mkdir()
                status = cli.main(["denoise", str(source), "-o", str(outputs), "--device", str(checkup.device)])
                row["ms"] = 1000 * (time.perf_counter() - start) / files
                if status or len(results := list(outputs.rglob("*.png"))) != files:
                    raise RuntimeError(f"the command did not write its {files} files; its status was {status}")
                if (np.asarray(Image.open(results[-1]), np.float32) - clean).std() > 0.8 * noise.std():
                    raise RuntimeError("the result is hardly less noisy than the input")
