"""Train the network that cleans up a decoded picture.

    python -m scripts.train_codec_cleanup PHOTOS -o cleanup.safetensors

Files are decoded with the weights that their header names: new weights are a new model, with a new number.
Each of the pictures takes about 2 MB of memory.
"""

from scripts.train_codec_cleanup.cleanup_model import train_model
from scripts.train_codec_context.training import run


def main() -> None:
    run(__doc__, train_model, pictures=500, steps=11000)


if __name__ == "__main__":
    main()
