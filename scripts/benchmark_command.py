"""The processor time that `qdwt denoise` takes in its main thread for a file, with the device's work stubbed.

That thread drives a GPU, so this time bounds the rate of a folder. On `meta` it issues a GPU's operators at no cost.
"""

import contextlib
import gc
import io
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

from qdwt import cli
from qdwt.images import Picture, write_picture
from scripts.common.arguments import new_parser
from scripts.common.tables import print_header, print_row

KINDS = {
    "8-bit RGB, .bmp": ("bmp", "u1", 3),
    "16-bit RGB, .tif": ("tif", "u2", 3),
    "16-bit grey, .npy": ("npy", "u2", 1),
}


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--size", type=int, nargs=2, default=(3000, 4000), metavar=("H", "W"))
    parser.add_argument("--files", type=int, default=4)
    args = parser.parse_args(argv)
    print_header("files", "cpu, s", "meta, s")
    for name, (suffix, dtype, channels) in KINDS.items():
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "in")
            source.mkdir()
            write_picture(source / f"0.{suffix}", Picture(colour=np.full((*args.size, channels), 99, dtype)))
            write_picture(small := Path(folder, f"small.{suffix}"), Picture(colour=np.ones((8, 8, channels), dtype)))
            for number in range(1, args.files):
                (source / f"{number}.{suffix}").hardlink_to(source / f"0.{suffix}")
            times = []
            for device in ("cpu", "meta"):
                _seconds(small, Path(folder, "out"), device)  # imports all that it needs
                times.append(_seconds(source, Path(folder, "out"), device) / args.files)
            print_row(name, *(f"{seconds:.3f}" for seconds in times))


def _seconds(source: Path, output: Path, device: str) -> float:
    def to_host(_: object, x: torch.Tensor) -> np.ndarray:
        dtype = str(x.dtype).removeprefix("torch.")
        return np.broadcast_to(np.ones((), dtype), x.shape) if x.is_meta else x.numpy()

    with (
        patch("qdwt.denoising.Denoiser.forward", lambda _, x, *args, **options: x),
        patch("qdwt.cli.denoise.cleaner.are_separate", lambda x, together: [False] * len(x)),
        patch("qdwt.cli.denoise.transfer.Transfer._to_host", to_host),
        patch("qdwt.cli.device.choose_device", torch.device),
        contextlib.redirect_stderr(messages := io.StringIO()),
    ):
        gc.collect()  # or the imports' one long collection may fall within the time
        start = time.thread_time()
        if cli.main(["denoise", str(source), "-o", str(output), "--overwrite", "--device", device]):
            raise SystemExit(messages.getvalue())
        return time.thread_time() - start


if __name__ == "__main__":
    main()
