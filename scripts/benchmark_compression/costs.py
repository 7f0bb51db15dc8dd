"""The codec's time and memory."""

import itertools
import resource
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from PIL import Image

from qdwt import clear_cache
from qdwt.codec import DEFAULT_QUALITY, decode, encode
from scripts.benchmark_compression.peers import AVIF, SLOW_AVIF, avif_qualities, compress, curve, decompress
from scripts.common.tables import print_header, print_row
from scripts.common.timing import time_once


def _milliseconds(job: Callable[[], object]) -> float:
    """The better of two runs, unless the first is too long to be disturbed."""
    first = time_once(job)
    return first if first > 1000 else min(first, time_once(job))


def _decode_at_new_size(data: bytes) -> None:
    clear_cache()
    decode(data)


def speed(images: list[np.ndarray]) -> None:
    """All the codecs make files of about one size, on as many threads as torch has. JPEG 2000 can use only one."""
    quick_curves = [curve(pixels, AVIF) for pixels in images]
    decoders = "decode", "decode at a new size", "decode JPEG 2000", "decode AVIF"
    print_header("mean ms, at quality", "bpp", *decoders, "encode", "encode to that bpp", AVIF, SLOW_AVIF)
    for quality in (30, 50, DEFAULT_QUALITY):
        rows = []
        for pixels, quick in zip(images, quick_curves, strict=True):
            data = encode(pixels, quality=quality)
            bpp = 8 * len(data) / pixels[..., 0].size
            (avif_quality,) = avif_qualities(quick, [bpp])
            jobs: list[Callable[[], object]] = [
                partial(decode, data),
                partial(_decode_at_new_size, data),
                partial(decompress, compress(pixels, "JPEG 2000", bpp)),
                partial(decompress, compress(pixels, AVIF, avif_quality)),
                partial(encode, pixels, quality=quality),
                partial(encode, pixels, bpp=bpp),
                *(partial(compress, pixels, codec, avif_quality) for codec in (AVIF, SLOW_AVIF)),
            ]
            rows.append([bpp, *map(_milliseconds, jobs)])
        print_row(quality, *np.mean(rows, 0))


def large(images: list[np.ndarray]) -> None:
    tiles = itertools.cycle([np.asarray(Image.fromarray(pixels).crop((0, 0, 500, 500))) for pixels in images])
    print_header("megapixels", "bpp", "encode, s of CPU", "decode, s of CPU", "peak memory, GB")
    for rows, columns in ((2, 3), (4, 6), (8, 12)):
        pixels = np.vstack([np.hstack(list(itertools.islice(tiles, columns))) for _ in range(rows)])
        start = time.process_time()
        data = encode(pixels, quality=50)
        middle = time.process_time()
        decode(data)
        times = middle - start, time.process_time() - middle
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts in KiB
        print_row(pixels.size / 3e6, 24 * len(data) / pixels.size, *times, peak)
