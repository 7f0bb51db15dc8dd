"""Train the codec's context model, and round it to integers.

    python -m scripts.train_codec_context PHOTOS -o context.safetensors

Files depend on every bit of the weights: new weights are a new model, with a new number in the header.
"""

import argparse
from pathlib import Path

from safetensors.numpy import save

from qdwt._files import atomic_write
from scripts.codec.context_model import train_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of training photos")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--pictures", type=int, default=600, help="crops to draw; each takes about 8 MB")
    parser.add_argument("--steps", type=int, default=13000)
    args = parser.parse_args()
    weights = train_model(args.photos, args.pictures, args.steps)
    with atomic_write(args.output) as file:
        file.write(save(weights, {"version": "1"}))


if __name__ == "__main__":
    main()
