"""Damage small files at random, and check that each is converted or refused, soon and in little memory.

The tests run a few cases. For more, in a checkout: python tests/images/fuzz.py FIRST_SEED COUNT
"""

import io
import random
import struct
import sys
import tempfile
import time
import tracemalloc
import warnings
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, PngImagePlugin

from qdwt.images import read_planes, restore_tiff_tags, stow_tiff_tags, write_planes
from qdwt.images.picture import Picture

MAX_PIXELS, MAX_BYTES, MAX_CPU_SECONDS = 10_000, 64 << 20, 2
NUMBERS = [0, 1, 2, 3, 4, 5, 8, 11, 12, 13, 16, 255, 330, 4096, 34665, 65535, 2**31 - 1, 2**31, 2**32 - 1]


@cache
def originals():
    pixels = np.random.default_rng(0).integers(0, 256, (6, 5, 3), np.uint8)
    image, stack, exif = Image.fromarray(pixels), np.stack([pixels[..., 0]] * 5), Image.Exif()
    exif.update({274: 6, 271: "Maker", 282: 72.0, 34665: {34855: 800, 37500: b"note"}, 34853: {1: "N"}})
    xmp = b'<a xmlns:h="http://ns.adobe.com/hdr-gain-map/1.0/" h:V="1" tiff:Orientation="3"><h:B>1</h:B></a>'
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", xmp.decode(), zip=True)
    text.add_text("Raw profile type exif", f"\nexif\n9\n{exif.tobytes().hex()}")
    common = {"exif": exif.tobytes(), "icc_profile": b"profile", "dpi": (72, 72)}
    geo = [(33550, "d", 3, (1, 1, 0)), (42113, "s", 0, "7")]
    writers = [
        lambda file: image.save(file, "PNG", pnginfo=text, **common),
        lambda file: image.quantize(4).save(file, "PNG", transparency=1, exif=exif),
        lambda file: image.save(file, "MPO", xmp=xmp, comment="a", save_all=True, append_images=[image], **common),
        lambda file: image.save(file, "TIFF", **common),
        lambda file: image.quantize(4).save(file, "TIFF", compression="tiff_lzw"),
        lambda file: image.save(file, "BMP"),
        lambda file: tifffile.imwrite(file, stack, imagej=True, resolution=(2, 3), metadata={"unit": "um"}),
        lambda file: tifffile.imwrite(file, stack, truncate=True, byteorder=">"),
        lambda file: tifffile.imwrite(file, stack[:2].astype("f4"), bigtiff=True, compression="zlib", extratags=geo),
        lambda file: tifffile.imwrite(file, np.dstack([pixels, pixels]), tile=(16, 16), photometric="rgb"),
    ]
    files = [io.BytesIO() for _ in writers]
    for write, file in zip(writers, files, strict=True):
        write(file)
    return [file.getvalue() for file in files]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, width = rng.randrange(4, len(data) + 4), rng.choice([1, 2, 2, 4])
        number = rng.choice([*NUMBERS, rng.getrandbits(32), rng.randrange(len(data) + 1)]) % 256**width
        end = rng.choice([at + width] * 20 + [at, at + 9, len(data)])
        data[at:end] = number.to_bytes(width, rng.choice(["little", "big"]))
    return bytes(data)


def mutated_chunk(png, rng):
    """With a right checksum, or the damage would get no further than that."""
    starts = [8]
    while starts[-1] < len(png):
        starts.append(starts[-1] + 12 + int.from_bytes(png[starts[-1] : starts[-1] + 4]))
    index = rng.randrange(len(starts) - 1)
    content = mutated(png[starts[index] + 4 : starts[index + 1] - 4], rng)
    chunk = struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))
    return png[: starts[index]] + chunk + png[starts[index + 1] :]


def damaged(seed):
    rng = random.Random(seed)
    original = rng.choice(originals())
    return (mutated_chunk if original.startswith(b"\x89PNG") and rng.random() < 0.8 else mutated)(original, rng)


def convert(data, folder):
    """Whether the file was read. Any error but ValueError escapes, and so does an output that cannot be read."""
    (folder / "in").write_bytes(data)
    try:
        planes = read_planes(folder / "in", max_pixels=MAX_PIXELS)
    except ValueError as error:
        if isinstance(error.__cause__, MemoryError):
            raise
        return False
    if isinstance(planes, Picture):
        restore_tiff_tags(stow_tiff_tags(planes))
    for name in ("out.tif", "out.png", "out.jpg"):
        (folder / name).unlink(missing_ok=True)
        with suppress(ValueError):
            write_planes(folder / name, planes)
        if (folder / name).exists():
            read_planes(folder / name)
    return True


def within_caps(data, folder):
    start = time.process_time()
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="ignore"):
            was_read = convert(data, folder)
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES
    finally:
        tracemalloc.stop()
    return was_read, time.process_time() - start


if __name__ == "__main__":
    import logging
    import resource

    logging.disable()
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    first, count = map(int, sys.argv[1:])
    read = 0
    with tempfile.TemporaryDirectory() as name:
        for seed in range(first, first + count):
            try:
                was_read, seconds = within_caps(damaged(seed), Path(name))
                assert seconds < MAX_CPU_SECONDS
                read += was_read
            except Exception as error:
                print(f"seed {seed}: {error!r} from {error.__cause__!r}", flush=True)
    print(f"{read} of {count} were read")
