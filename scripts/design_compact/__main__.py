"""Derive the filter taps of the compact wavelets from their lattices.

    python -m scripts.design_compact real -o compact.npz [--search]
    python -m scripts.design_compact complex PHOTOS -o compact-complex.npz [--search] [--checkpoint state.npz]

The files in qdwt/banks came from the default settings, the complex one on all the training photographs of
datasets/README.md. Rounding differs between machines and an optimiser magnifies it, so expect slightly other taps.

A lattice has many local minima, so each design starts from the best one known, in compact/starts.npz. Those came from
longer searches, and the complex one also from training on GB82 and CLIC 2025. With --search a design starts from random
lattices instead. That has restored photographs about 0.1 dB worse.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import trange

from datasets.folders import load_folder
from qdwt._files import atomic_write
from qdwt.banks.archives import open_archive
from qdwt.banks.compact_lattice import VERSION
from scripts.benchmark_restoration.crops import crops
from scripts.common.arguments import new_parser
from scripts.design_compact import complex_training, real_search
from scripts.design_compact.descent import WhitenedAdam
from scripts.design_compact.mirror_parameters import mirror_lattice

STARTS = Path(__file__).with_name("starts.npz")
CROPS_PER_PHOTO, RATE = 24, 0.008
CHECKPOINT_VERSION, CHECKPOINT_STEPS = 1, 25


def train(start: Callable[[], Tensor], clean: Tensor, steps: int, seed: int, checkpoint: Path | None) -> Tensor:
    """The parameters of the complex frame's lattice, trained on crops (N, H, H). A run that stopped goes on."""
    if checkpoint and checkpoint.exists():
        done, state = _load(checkpoint)
    else:
        done, state = 0, WhitenedAdam.at(start())
    for step in trange(done, steps, disable=None):
        if checkpoint and step % CHECKPOINT_STEPS == 0:
            _save(checkpoint, CHECKPOINT_VERSION, step=step, **state._asdict())
        torch.manual_seed(seed * steps + step)
        batch = clean[torch.randint(len(clean), (complex_training.BATCH,))]
        rate = RATE * (1 + math.cos(math.pi * step / steps)) / 2
        state = state.stepped(partial(complex_training.loss, clean=batch.mT if step % 2 else batch), rate)
    return state.point


def stored_start(kind: str) -> Tensor:
    with open_archive(STARTS, "lattice") as stored:
        return torch.tensor(stored[kind])


def _load(checkpoint: Path) -> tuple[int, WhitenedAdam]:
    with open_archive(checkpoint, "checkpoint") as stored:
        if stored["version"] != CHECKPOINT_VERSION:
            raise ValueError(f"its version is {stored['version']}, and this script reads {CHECKPOINT_VERSION}")
        return int(stored["step"]), WhitenedAdam(*(torch.tensor(stored[name]) for name in WhitenedAdam._fields))


def _save(path: Path, version: int, **arrays: Any) -> None:
    with atomic_write(path) as file:
        np.savez(file, version=version, **arrays)


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    kinds = parser.add_subparsers(dest="kind", required=True)
    real, complex_ = kinds.add_parser("real", help='"compact"'), kinds.add_parser("complex", help='"compact-complex"')
    complex_.add_argument("photos", type=Path, help="a folder of training images")
    complex_.add_argument("--steps", type=int, default=300)
    complex_.add_argument("--checkpoint", type=Path, help="where the training keeps its state, and resumes from")
    for kind in (real, complex_):
        kind.add_argument("-o", "--output", type=Path, required=True)
        kind.add_argument("--search", action="store_true", help="start from random lattices")
        kind.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    torch.manual_seed(args.seed)
    searches = {"real": real_search.searched_start, "complex": complex_training.searched_start}
    start = searches[args.kind] if args.search else partial(stored_start, args.kind)
    if args.kind == "real":
        _save(args.output, VERSION, bases=real_search.finished(start(), args.seed))
    else:
        photos = list(load_folder(args.photos, grey=True).values())
        clean = crops(photos, CROPS_PER_PHOTO * len(photos), complex_training.CROP, CROPS_PER_PHOTO)
        parameters = train(start, clean, args.steps, args.seed, args.checkpoint)
        _save(args.output, VERSION, **mirror_lattice(parameters)._asdict())


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    main()
