"""Train the network that cleans up a decoded picture.

    python -m scripts.train_codec_cleanup PHOTOS -o cleanup.safetensors

Files are decoded with the weights that their header names: new weights are a new model, with a new number.
"""

import argparse
from pathlib import Path

from safetensors.numpy import save

from qdwt._files import atomic_write
from scripts.codec.cleanup_model import train_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of training photos")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--pictures", type=int, default=500, help="crops to draw; each takes about 2 MB")
    parser.add_argument("--steps", type=int, default=11000)
    args = parser.parse_args()
    weights = train_model(args.photos, args.pictures, args.steps)
    with atomic_write(args.output) as file:
        file.write(save(weights, {"version": "1"}))


if __name__ == "__main__":
    main()
