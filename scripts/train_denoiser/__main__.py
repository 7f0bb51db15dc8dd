"""Train the learned denoiser on clean images with synthetic noise, or fine-tune it on noisy and clean pairs.

    python -m scripts.train_denoiser IMAGES -o RUN
    python -m scripts.train_denoiser CLEAN --noisy NOISY -o RUN

RUN/weights.safetensors is for `qdwt.Denoiser(weights=...)`. The same command resumes a run that was stopped.
"""

import argparse
import time
from pathlib import Path

import torch

from datasets.folders import load_folder
from qdwt._files import atomic_write
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.weights import SHIPPED, VERSION, load_network, save_network
from scripts.common.arguments import new_parser
from scripts.train_denoiser.pairs import load_pairs, stretched
from scripts.train_denoiser.samples import Recorded, Source, Synthetic
from scripts.train_denoiser.scenes import CROP, Scenes
from scripts.train_denoiser.start import VERSION_2, grow
from scripts.train_denoiser.trainer import Recipe, Trainer, read_checkpoint
from scripts.train_denoiser.validation import validate

HOLD_OUT = 16  # every sixteenth image is kept for validation
WHITE_SHARE = 0.5  # of the steps, when the network has yet to learn colour and has no estimator
TRAINING = {"start": VERSION_2, "steps": 8000, "rate": 8e-4}
FINE_TUNING = {"start": SHIPPED, "steps": 500, "rate": 3e-4}


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("images", type=Path, help="a folder of clean images, searched recursively")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder for the checkpoint and the weights")
    parser.add_argument("--noisy", type=Path, help="a folder of the same images with their real noise, named alike")
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--start", type=Path, help="weights (default: qdwt 0.2's, or with --noisy the shipped ones)")
    start.add_argument("--from-scratch", action="store_true", help="start from random weights")
    parser.add_argument("--steps", type=int, help="default: 8000, or 500 with --noisy")
    parser.add_argument("--batch", type=int, nargs=2, default=[8, 2], metavar=("GREY", "COLOUR"), help="crops a step")
    parser.add_argument("--rate", type=float, help="the largest learning rate (default: 8e-4, or 3e-4 with --noisy)")
    parser.add_argument("--save-every", type=int, default=200, metavar="STEPS")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--bfloat16", action="store_true", help="faster on hardware that has it")
    parser.set_defaults(**(FINE_TUNING if parser.parse_args(argv).noisy else TRAINING))
    args = parser.parse_args(argv)
    try:
        source, held_out = recorded(args.noisy, args.images) if args.noisy else synthetic(args.images)
        trainer = start_or_resume(args, source)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    while trainer.step < args.steps:
        trainer.advance()
        if trainer.step % args.save_every == 0 or trainer.step == args.steps:
            save_network(trainer.average, args.output / "weights.safetensors")
            trainer.save(args.output / "checkpoint.safetensors")
            scores = validate(trainer.average, held_out, crops=4 * max(args.batch))
            print(f"step {trainer.step}: {scores}; {time.process_time():.0f} s of CPU", flush=True)


def synthetic(folder: Path) -> tuple[Source, Source]:
    photos = [photo for photo in load_folder(folder).values() if min(photo.shape[:2]) >= CROP]
    training, held_out = hold_out(photos, folder)
    return Synthetic(Scenes(training)), Synthetic(Scenes(held_out))


def recorded(noisy: Path, clean: Path) -> tuple[Source, Source]:
    pairs = [stretched(pair) for pair in load_pairs(noisy, clean).values() if min(pair.clean.shape[1:]) >= CROP]
    training, held_out = hold_out(pairs, noisy)
    return Recorded(training), Recorded(held_out)


def hold_out(images: list, folder: Path) -> tuple[list, list]:
    if len(images) < 2:
        raise ValueError(f"{folder} has {len(images)} images of at least {CROP}×{CROP} pixels; two are needed")
    return [image for index, image in enumerate(images) if index % HOLD_OUT], images[::HOLD_OUT]


def start_or_resume(args: argparse.Namespace, source: Source) -> Trainer:
    network, state = None if args.from_scratch else load_network(args.start), None
    if args.noisy and not isinstance(network, LearnedModel):
        raise ValueError("--noisy needs weights of version 2 or later to start from; train on clean images first")
    args.output.mkdir(parents=True, exist_ok=True)
    version = 0 if network is None else network.version  # that the run starts from
    if (checkpoint := args.output / "checkpoint.safetensors").exists():
        network, state = read_checkpoint(checkpoint)
        print(f"resuming after step {int(state['step'])}")
        if network.version < VERSION:
            state, version = None, network.version
            print(
                f"that run has version {version}: its weights start a new run, and its files are kept as *-v{version}.*"
            )
            for old in filter(Path.exists, (checkpoint, args.output / "weights.safetensors")):
                with atomic_write(old.with_stem(f"{old.stem}-v{version}")) as file:
                    file.write(old.read_bytes())

    recipe = Recipe(
        steps=args.steps,
        rate=args.rate,
        batch=dict(zip((1, 3), args.batch, strict=True)),
        white_steps=None if version == VERSION else round(WHITE_SHARE * args.steps) if version < 2 else 0,
        precision=torch.bfloat16 if args.bfloat16 else torch.float32,
    )
    trainer = Trainer(grow(network).to(args.device), source, recipe)
    if state is not None:
        trainer.resume(state)
    return trainer


if __name__ == "__main__":
    torch.set_flush_denormal(True)  # faded gradients would otherwise slow a CPU down
    main()
