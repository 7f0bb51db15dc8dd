"""Train the codec's context model, and round it to integers.

    python -m scripts.train_codec_context PHOTOS -o context.safetensors

Files depend on every bit of the weights: new weights are a new model, with a new number in the header.
Each of the pictures takes about 8 MB of memory.
"""

from scripts.train_codec_context.context_model import train_model
from scripts.train_codec_context.training import run


def main() -> None:
    run(__doc__, train_model, pictures=600, steps=13000)


if __name__ == "__main__":
    main()
