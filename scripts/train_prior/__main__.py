"""Train `LearnedPrior` from nothing. The README.md beside this file tells how.

    python -m scripts.train_prior TRAINING_PHOTOS prior.safetensors

If it is stopped, the same command goes on from the last checkpoint.
"""

from collections.abc import Sequence
from pathlib import Path

from qdwt.priors.weights import save_penalty
from scripts.common.arguments import new_parser
from scripts.common.timing import pool_memory
from scripts.train_prior.crops import Crops
from scripts.train_prior.trainer import STAGES, Trainer


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("photos", type=Path, nargs="+", help="folders, which are searched for images")
    parser.add_argument("output", type=Path, help="the file of weights to write")
    for name, stage in STAGES.items():
        parser.add_argument(f"--{name}", type=int, default=stage.steps, help="steps of that stage")
    parser.add_argument("--checkpoint", type=Path, default=Path("checkpoints/prior.safetensors"))
    args = parser.parse_args(argv)
    for path in args.output, args.checkpoint:
        path.parent.mkdir(parents=True, exist_ok=True)
    pool_memory()
    trainer = Trainer(Crops(args.photos), args.checkpoint)
    for name in STAGES:
        trainer.train(name, getattr(args, name))
    save_penalty(trainer.penalty, args.output)


if __name__ == "__main__":
    main()
