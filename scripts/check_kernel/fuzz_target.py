"""What the fuzzer runs: python -m scripts.check_kernel.fuzz_target EXTENSION CORPUS [LIBFUZZER'S OPTIONS]

A file passes if it raises `DecodeError`, or gives pixels of its header's shape with no warning. The checksum and the
levels' check bytes are ignored, since whoever forges a file can make them right.
"""

import contextlib
import importlib.util
import random
import sys
import warnings
import zlib
from unittest.mock import patch

import atheris
import numpy as np

import qdwt.transform  # noqa: F401  # before the instrumentation, which would slow it

_spec = importlib.util.spec_from_file_location("qdwt.codec._kernel", sys.argv.pop(1))
assert _spec
sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)

with atheris.instrument_imports(include=["qdwt.codec"], exclude=["qdwt.codec._kernel"], enable_loader_override=False):
    from qdwt.codec import DecodeError, decode, entropy, native, pyramid
    from qdwt.codec.container import Contents, pack, unpack

MAX_PIXELS = 1 << 14
RARELY = 32  # one file in this many takes the slow baseline variant, and one is compared with the plain code
DEFLATED = "alpha", "areas", "edges"


def sealed(data: bytes) -> bytes:
    return data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little")


def mutate(data: bytes, most: int, seed: int) -> bytes:
    """Mostly within one section, inflated if need be, so that the lengths and zlib's sums stay right."""
    dice = random.Random(seed)
    with contextlib.suppress(DecodeError):
        contents = unpack(data)
        part = dice.choice(["file", "stream", "stream", *(name for name in DEFLATED if getattr(contents, name))])
        if part != "file":
            section = getattr(contents, part)
            try:
                section = zlib.compress(atheris.Mutate(zlib.decompress(section), most))
            except zlib.error:
                section = atheris.Mutate(section, most)
            return pack(contents._replace(**{part: section}))
    head = dice.choice([48, len(data)])  # the first holds the size and the rendering
    return sealed(atheris.Mutate(data[:head], max(head, 1)).ljust(head, b"\0")[:head] + data[head:])


def try_file(data: bytes) -> None:
    data = sealed(data)
    dice = random.Random(data)
    native.instruction_set = native.INSTRUCTION_SETS[0 if dice.randrange(RARELY) else -1]
    reduce = dice.choice([0, 0, 0, 0, 1, 3])
    try:
        pixels = decode(data, reduce=reduce, max_pixels=MAX_PIXELS)
    except DecodeError:
        return
    contents = unpack(data)
    height, width, *channels = contents.header.shape
    assert pixels.shape == (-(-height >> reduce), -(-width >> reduce), *channels)
    if contents.rendering and not reduce and dice.randrange(RARELY) == 0:
        fast = coefficients(contents)
        native.instruction_set = None
        assert all(map(np.array_equal, fast, coefficients(contents))), "the plain code reads other coefficients"


def coefficients(contents: Contents) -> list[np.ndarray]:
    size, colours = contents.header.shape[:2], 1 if contents.header.channels < 3 else 3
    return entropy.read_pyramid(contents.stream, pyramid.zeros(colours, (size[0], size[1])), (size[0], size[1])).bands


def main() -> None:
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, try_file, custom_mutator=lambda data, most, seed: mutate(data, most, seed)[:most])
    with patch.object(entropy, "_code_check", lambda coder, values: coder.number(0, 8)):
        atheris.Fuzz()


if __name__ == "__main__":
    main()
