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
from scripts.benchmark_compression.peers import compress, decompress


def _seconds(function: Callable[[], object]) -> float:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def _decode_at_new_size(data: bytes) -> None:
    clear_cache()
    decode(data)


def speed(images: list[np.ndarray]) -> None:
    print("means in ms, of the better of two runs")
    print("quality    bpp   decode  JPEG 2000  ratio   encode   AVIF  ratio   to that bpp  over encode  new size")
    for quality, avif_quality in ((30, 25), (50, 45), (DEFAULT_QUALITY, 70)):
        rows = []
        for pixels in images:
            data = encode(pixels, quality=quality)
            bpp = 8 * len(data) / pixels[..., 0].size
            jobs: list[Callable[[], object]] = [
                partial(decode, data),
                partial(decompress, compress(pixels, "JPEG 2000", bpp)),
                partial(encode, pixels, quality=quality),
                partial(compress, pixels, "AVIF", avif_quality),
                partial(encode, pixels, bpp=bpp),
            ]
            jobs.append(partial(_decode_at_new_size, data))
            rows.append([bpp, *(1000 * _seconds(job) for job in jobs)])
        bpp, ours, j2k, encoding, avif, sized, first = np.mean(rows, 0)
        print(
            f"{quality:7}{bpp:7.2f}{ours:9.0f}{j2k:11.1f}{ours / j2k:7.1f}"
            f"{encoding:9.0f}{avif:7.0f}{encoding / avif:7.1f}{sized:14.0f}{sized / encoding:13.1f}"
            f"{first:10.0f}"
        )


def large(images: list[np.ndarray]) -> None:
    tiles = itertools.cycle([np.asarray(Image.fromarray(pixels).crop((0, 0, 500, 500))) for pixels in images])
    print("megapixels    bpp  encode s  decode s  peak GB   (CPU seconds, summed over the threads)")
    for rows, columns in ((2, 3), (4, 6), (8, 12)):
        pixels = np.vstack([np.hstack(list(itertools.islice(tiles, columns))) for _ in range(rows)])
        start = time.process_time()
        data = encode(pixels, quality=50)
        middle = time.process_time()
        decode(data)
        times = f"{middle - start:10.1f}{time.process_time() - middle:10.1f}"
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts in KiB
        print(f"{pixels.size / 3e6:10.1f}{24 * len(data) / pixels.size:7.2f}{times}{peak:9.2f}")
