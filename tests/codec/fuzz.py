"""Decodes altered copies of the stored files, with their checksums made right again.

    python tests/codec/fuzz.py COUNT SEED

As a program, it dies if a file takes more than a few seconds, or the process more than a gigabyte above its start.
"""

import struct
import sys
import zlib
from pathlib import Path

import numpy as np

from qdwt.codec import DecodeError, decode, read_header
from qdwt.codec.container import pack, unpack

NAMES = "rgba", "grey16", "pixel", "areas", "edges", "deflate", "webp", "jpeg-xl"
FILES = [(Path(__file__).with_name("samples") / f"{name}.qdw").read_bytes() for name in NAMES]
MAX_PIXELS, MAX_SECONDS, MAX_BYTES = 1 << 18, 5, 1 << 30


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def scrambled(data, rng, first=0):
    data = bytearray(data)
    start = rng.integers(first, min(rng.choice([40, len(data)]), len(data)))
    for position in range(start, min(start + rng.choice([1, 1, 2, 40]), len(data))):
        data[position] = rng.choice([0, 255, rng.integers(256), data[position] ^ 1 << rng.integers(8)])
    return bytes(data)


def altered(data, rng):
    """Changes bytes of the file, or of a deflated section's contents, which zlib's own checksum would protect."""
    contents = unpack(data)
    parts = [part for part in ("areas", "edges") if getattr(contents, part)]
    if not parts or rng.random() < 0.5:
        return sealed(scrambled(data[:-4], rng, first=4))
    part = rng.choice(parts)
    return pack(contents._replace(**{part: zlib.compress(scrambled(zlib.decompress(getattr(contents, part)), rng))}))


def fuzz(count, seed, before_each=lambda data: None):
    """The number of files that still decoded."""
    rng, decoded = np.random.default_rng(seed), 0
    for attempt in range(count):
        before_each(data := altered(FILES[attempt % len(FILES)], rng))
        try:
            pixels = decode(data, max_pixels=MAX_PIXELS)
        except DecodeError:
            continue
        assert pixels.shape == read_header(data).shape
        decoded += 1
    return decoded


if __name__ == "__main__":
    import resource
    import signal

    for file in FILES:
        decode(file)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + MAX_BYTES,) * 2)
    survivors = fuzz(*map(int, sys.argv[1:]), lambda data: signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS))
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{survivors} decoded, and the others were refused")
