"""A second decoder, written from docs/format.md: one cell at a time, in Python integers and float64.

It imports nothing from qdwt, and no range coder. It assumes a valid file.
"""

import bisect
import itertools
import struct
import zlib
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

WEIGHTS = Path(__file__).parents[2] / "qdwt/codec/weights"
KERNELS = np.load(WEIGHTS / "bank-1.npz")["kernels"].astype(float)
MODEL = {name: t.astype(np.int64) for name, t in load_file(WEIGHTS / "context-1.safetensors").items()}
CLEANUP = {name: t.astype(float) for name, t in load_file(WEIGHTS / "cleanup-1.safetensors").items()}


class RangeDecoder:
    def __init__(self, section):
        self.words = itertools.chain(np.frombuffer(section, "<u4").tolist(), itertools.repeat(0))
        self.range, self.offset = 2**64 - 1, (next(self.words) << 32) + next(self.words)

    def read(self, edges):
        scale = self.range >> 24
        symbol = bisect.bisect(edges, self.offset // scale) - 1
        self.offset -= scale * edges[symbol]
        self.range = scale * (edges[symbol + 1] - edges[symbol])
        if self.range < 2**32:
            self.range, self.offset = self.range << 32, (self.offset << 32) + next(self.words)
        return symbol

    def bits(self, k):
        return self.read(range(0, 2**24 + 1, 2 ** (24 - k))) if k else 0

    def weighted(self, u):
        f = (1 + u * (2**24 - len(u)) // u.sum()).tolist()
        f[0] += 2**24 - sum(f)
        return self.read([0, *itertools.accumulate(f)])

    def softmax(self, z):
        return self.weighted(MODEL["powers"][np.minimum(z.max() - z, 769)])

    def tails(self, scales):
        width = [max(k - 1, 0) >> 1 for k in range(59)]
        classes = [self.weighted(MODEL["tails"][scale]) for scale in scales]
        low = [self.bits(min(width[k], 16)) for k in classes]
        high = [self.bits(max(width[k] - 16, 0)) for k in classes]
        return [sum(2**b for b in width[:k]) + a + (b << 16) for k, a, b in zip(classes, low, high, strict=True)]

    def check(self, integers):
        assert self.bits(8) == zlib.crc32(integers.astype("<i4").tobytes()) % 256


def network(name, v):
    for i in range(3):
        v = (MODEL[f"{name}.{i}.weight"] @ (v.clip(0, 1023) if i else v) + MODEL[f"{name}.{i}.bias"]) >> 8
    return v


def compand(values):
    out = []
    for v in map(int, values):
        m = min(abs(v) + 16, 2**24 - 1)
        n = m.bit_length() - 1
        out.append((32 * (n - 5) + (32 * m >> n)) * (-1 if v < 0 else 1))
    return out


def around(array, y, x, first, last):
    rows, columns = (np.arange(c + first, c + last + 1) % n for c, n in zip((y, x), array.shape[-2:], strict=True))
    return array[..., rows[:, None], columns].reshape(*array.shape[:-2], -1)


def energy(q, y, x):
    return compand(16 * abs(around(q, y, x, -1, 1)).sum(0))


def flag_features(size, level, qs, flags, c, y, x):
    """`qs` holds this level's coefficients, then those of the coarser ones."""
    (h, w), n = flags.shape, 2 ** (level + 2)
    v = list(around(flags, y, x, -2, 2))
    for d in (0, 1):
        v += energy(qs[0][d], y, x) if d < c else [0] * 9
    v += energy(qs[1][c], y >> 1, x >> 1) + compand(16 * abs(qs[1][c, :, y >> 1, x >> 1])) if qs[1:] else [0] * 21
    v += [energy(qs[2][c], y >> 2, x >> 2)[4] if qs[2:] else 0]
    depth = max(min(y + 1 + -size[0] // n, h - y), min(x + 1 + -size[1] // n, w - x))
    return v + [32 * k for k in (y % 2, x % 2, min(max(depth, 0), 2), level > 0, level > 1, level > 2, c == 2)]


def read_block(coder, q, low, c, cells):
    """`cells` maps each flagged cell to its flag features."""
    inputs, sums = {}, {}
    for (y, x), features in cells.items():
        patch = around(low, 2 * y, 2 * x, -2, 3)
        patch = patch - (patch.reshape(-1, 6, 6)[:, 2:4, 2:4].sum((1, 2))[:, None] >> 2)
        earlier = [v for d in (0, 1) for v in (compand(16 * q[d, :, y, x]) if d < c else [0] * 12)]
        summary = network(
            f"summary.{min(c, 1)}", np.array([*features, *map(abs, earlier), *earlier, *compand(patch[c])])
        )
        inputs[y, x] = list(summary.clip(0, 1023))
        patch = patch.clip(-32768, 32768)
        sums[y, x] = [np.array([patch[c] @ patch[d], patch[d] @ patch[d] + 1024]) for d in range(c)]
    for p in range(12):
        large = {}
        for y, x in cells:
            v, absent = q[:c, p, y, x], [0] * (2 - c)
            guesses = [16 * int(v[d].clip(-2048, 2048)) * int(a) // int(b) for d, (a, b) in enumerate(sums[y, x])]
            inputs[y, x] += compand(16 * abs(v)) + absent + compand(guesses) + absent
            z = network(f"plane.{min(c, 1)}.{p}", np.array(inputs[y, x]))
            q[c, p, y, x] = (0, 1, -1, 2, -2, 3, -3, 4, -4)[coder.softmax(z[:9])]
            if abs(q[c, p, y, x]) == 4:
                large[y, x] = min(max(z[9] >> 3, 0), 127)
        for (y, x), tail in zip(large, coder.tails(large.values()), strict=True):
            q[c, p, y, x] = q[c, p, y, x] // 4 * (4 + tail)
        for y, x in cells:
            near = around(q[:, p], y, x, -1, 1)
            inputs[y, x] += compand(16 * near[c]) + compand(16 * abs(near[c]))
            near = near.clip(-2048, 2048)
            for d in range(c):
                sums[y, x][d] += 2048 * near[[c, d]] @ near[d]


def read_colour(coder, size, level, qs, low, c):
    h, w = qs[0].shape[2:]
    flags = np.zeros((h, w), int)
    for phase, (top, left) in enumerate([(0, 0), (1, 1), (0, 1), (1, 0)]):
        known = flags.copy()
        for y, x in itertools.product(range(top, h, 2), range(left, w, 2)):
            z = network(f"flag.{min(c, 1)}.{phase}", np.array(flag_features(size, level, qs, known, c, y, x)))
            flags[y, x] = 32 if coder.softmax(z) else -32
    for block in itertools.product(range(0, h, 128), range(0, w, 128)):
        cells = [(y, x) for y, x in np.ndindex(h, w) if flags[y, x] > 0 and (y - y % 128, x - x % 128) == block]
        read_block(coder, qs[0], low, c, {cell: flag_features(size, level, qs, flags, c, *cell) for cell in cells})


def finer_low(low, q):
    v = np.concatenate([np.stack([low[:, r::2, t::2] for r in (0, 1) for t in (0, 1)], 1), 16 * q], 1)
    image = np.zeros((len(q), 4 * q.shape[2], 4 * q.shape[3]), np.int64)
    for r, t, i, j in np.ndindex(4, 4, 5, 5):
        taps = MODEL["synthesis"][4 * r + t, i, j]
        image[:, r::4, t::4] += np.einsum("n,cnyx->cyx", taps, np.roll(v, (2 - i, 2 - j), (2, 3)))
    return ((image + 2048) >> 12).clip(-(2**35), 2**35)


def read_coefficients(section, colours, size):
    """The lowpass, and the levels from the finest."""
    coder, grids = RangeDecoder(section), []
    a, b = (n if n <= 16 else 32 * ((n + 47) // 32) for n in size)
    while max(a, b) > 8 and len(grids) < 8:
        grids.append(((a + 3) // 4, (b + 3) // 4))
        a, b = 2 * grids[-1][0], 2 * grids[-1][1]
    lowpass = np.zeros((colours, a, b), np.int64)
    for c in range(colours):
        for (y, x), t in zip(np.ndindex(a, b), coder.tails([coder.bits(7)] * (a * b)), strict=True):
            previous = lowpass[c, y, x - 1] if x else lowpass[c, y - 1, 0] if y else 0
            lowpass[c, y, x] = previous + ((t + 1) // 2 if t % 2 else -t // 2)
    coder.check(lowpass)
    low, qs = 16 * lowpass, []
    for level, (h, w) in reversed(list(enumerate(grids))):
        low = finer_low(low, qs[0])[:, : 2 * h, : 2 * w] if qs else low
        qs.insert(0, np.zeros((colours, 12, h, w), np.int64))
        for c in range(colours):
            if coder.bits(1):
                read_colour(coder, size, level, qs, low, c)
        coder.check(qs[0])
    return lowpass, qs


def filters(height, width):
    kernels = KERNELS.copy()
    kernels[1:] -= kernels[1:].mean((1, 2), keepdims=True)
    for r, t in np.ndindex(2, 2):
        taps = kernels[0, r::2, t::2]
        taps += (KERNELS[0].sum() / 4 - taps.sum()) / taps.size
    rows, columns = (np.exp(-2j * np.pi * np.outer(np.arange(n) / n, range(-8, 9))) for n in (height, width))
    k = rows @ kernels @ columns.T
    shifts = (0, 0), (2, 0), (0, 2), (2, 2), (1, 1), (3, 1), (1, 3), (3, 3)
    vectors = np.stack([np.roll(k, (-a * height // 4, -b * width // 4), (1, 2)) for a, b in shifts], -1)
    done = []
    for v in (vectors[0] * (np.arange(8) < 4), vectors[0] * (np.arange(8) >= 4), *vectors[1:]):
        v = v - sum((v * u.conj()).sum(-1, keepdims=True) * u for u in done)
        done.append(v / np.linalg.norm(v, axis=-1, keepdims=True))
    return np.delete(done, 1, 0)[..., 0]


def synthesise(image, qs):
    for q in reversed(qs):
        h, w = q.shape[2:]
        arrays = np.zeros((len(q), 7, 4 * h, 4 * w))
        arrays[:, 0, ::2, ::2] = 2 * image[:, : 2 * h, : 2 * w]
        for r in (0, 1):
            arrays[:, 1:, 2 * r :: 4, 2 * r :: 4] = 8**0.5 * q[:, r::2]
        image = np.fft.ifft2((np.fft.fft2(arrays) * filters(4 * h, 4 * w)).sum(1)).real
    return image


def clean_up(x):
    def windows(x, side):
        return np.lib.stride_tricks.sliding_window_view(x, (side, side), (1, 2))

    def conv(name, x, stride=1):
        weight = CLEANUP[f"{name}.weight"]
        x = np.pad(x, [(0, 0), (1, 1), (1, 1)]) if weight.shape[2] == 3 else x
        x = windows(x, weight.shape[2])[:, ::stride, ::stride]
        return np.tensordot(weight, x, ([1, 2, 3], [0, 3, 4])) + CLEANUP[f"{name}.bias"][:, None, None]

    def fold(x):
        return np.array([plane[r::2, t::2] for plane in x for r, t in np.ndindex(2, 2)])

    def unfold(x):
        return x.reshape(-1, 2, 2, *x.shape[1:]).transpose(0, 3, 1, 4, 2).reshape(-1, 2 * x.shape[1], 2 * x.shape[2])

    colours, height, width = x.shape
    x = np.pad(np.pad(x, [(0, 0), (0, -height % 4), (0, -width % 4)], "edge"), [(0, 3 - colours), (0, 0), (0, 0)])
    d = (x - windows(np.pad(x, [(0, 0), (4, 4), (4, 4)], "edge"), 9).mean((3, 4))).clip(-16, 16)
    fine = conv("head", fold(d)).clip(0)
    coarse = conv("down", fine, 2)
    for block in ("block0", "block1"):
        coarse = coarse + conv(f"{block}.1", conv(f"{block}.0", coarse).clip(0))
    fine = (fine + unfold(conv("up", coarse))).clip(0)
    return unfold(conv("tail", conv("merge", fine).clip(0))).clip(-1, 1)[:colours, :height, :width]


def numbers(section):
    data = zlib.decompress(section)
    n = len(data) // 4
    return [int.from_bytes(data[i::n], "little") for i in range(n)]


def rows(section, shape, dtype):
    return np.frombuffer(zlib.decompress(section), dtype).reshape(shape).cumsum(0) % (np.iinfo(dtype).max + 1)


def add_edges(x, section):
    depth, fineness, *terms = numbers(section)
    for i, t in enumerate(terms):
        k, side, c = i // (4 * len(x)), i // len(x) % 4, i % len(x)
        view = (x[c], x[c, ::-1], x[c].T, x[c].T[::-1])[side]
        n, size = view.shape[1], ((t + 1) // 2 if t % 2 else -t // 2) * 2 ** (-fineness / 4)
        for d in range(min(depth, len(view)) if k < n else 0):
            wave = np.sqrt((2 if k else 1) / n) * np.cos(np.pi * k * (np.arange(n) + 0.5) / n)
            view[d] += (1 - d / depth) ** 2 * size * wave


def paint_areas(pixels, section):
    height, width, n = pixels.shape
    count, *rest = numbers(section)
    palette, corners = rest[: count * n], rest[count * n :]
    labels, place = np.zeros((height, width), int), -1
    for gap, change in zip(corners[: len(corners) // 2], corners[len(corners) // 2 :], strict=True):
        place += gap + 1
        labels[place // width :, place % width :] += change
    for (y, x), label in np.ndenumerate(labels % 256):
        if label:
            pixels[y, x] = round(pixels[y, x].mean()) if label == 1 else palette[(label - 2) * n : (label - 1) * n]


def exact_pixels(model, section, shape, dtype):
    if model == 1:
        return rows(section, shape, dtype)
    import imagecodecs

    if model == 3:
        return imagecodecs.jpegxl_decode(section).reshape(shape)
    chunk = b"WEBPVP8L" + struct.pack("<I", len(section)) + section + bytes(len(section) % 2)
    rgba = imagecodecs.webp_decode(b"RIFF" + struct.pack("<I", len(chunk)) + chunk, hasalpha=True)
    return rgba[..., {1: [1], 2: [1, 3], 3: [0, 1, 2], 4: [0, 1, 2, 3]}[shape[2]]]


def lossy_pixels(rendering, areas, edges, section, shape, dtype):
    (height, width, n), peak = shape, np.iinfo(dtype).max
    e, *fields = struct.unpack("<H9b3B3B2H10b", rendering.ljust(31, b"\0"))
    axes, origin, strengths, (below, above), shifts = map(np.array, np.split(fields, [9, 12, 15, 17]))
    lowpass, qs = read_coefficients(section, n, (height, width))
    factors = 2 ** (shifts.reshape(2, 5)[[0, 1, 1][:n]] / 16)
    qs = [q * factors[:, min(level, 4), None, None, None] for level, q in enumerate(qs)]
    x = synthesise(lowpass * factors[:, min(len(qs), 4), None, None], qs)[:, :height, :width]
    x = x + strengths[:n, None, None] / 128 * clean_up(x)
    if edges:
        add_edges(x, edges)
    mixed = np.einsum("ic,cyx->yxi", axes.reshape(3, 3)[:n, :n], x)
    pixels = np.rint(peak / 255 * (origin[:n] + 2 ** (e / 2048 - 10) * mixed / 127)).clip(below, peak - above)
    if areas:
        paint_areas(pixels, areas)
    return pixels


def decode(data):
    """The pixels, the ICC profile, the EXIF data and the records."""
    assert data[:4] == b"\x89QDW"
    assert data[-4:] == struct.pack("<I", zlib.crc32(data[:-4]))
    version, bank, model, layout = data[4:8]
    rest, varints = iter(data[23 if version == 1 else 8 : -4]), []
    for _ in range({1: 6, 2: 9, 3: 10}[version]):
        digits = [next(rest)]
        while digits[-1] > 127:
            digits.append(next(rest))
        varints.append(sum(digit % 128 * 128**i for i, digit in enumerate(digits)))
    height, width, *lengths = varints
    sections = [bytes(itertools.islice(rest, length)) for length in lengths]
    records, listed = {}, zlib.decompress(sections.pop(2)) if version == 3 else b""
    while listed:
        name_end = 5 + listed[0]
        end = name_end + int.from_bytes(listed[1:5], "little")
        records[listed[5:name_end].decode()], listed = listed[name_end:end], listed[end:]
    icc_profile, exif, alpha, *middle, section = sections
    rendering, areas, edges = middle or (data[8:10] + data[11:23] + 3 * data[10:11], b"", b"")

    channels, dtype = max(layout & 7, 1), "<u2" if layout & 8 else "u1"
    if bank == 0:
        pixels = exact_pixels(model, section, (height, width, channels), dtype)
    else:
        pixels = lossy_pixels(rendering, areas, edges, section, (height, width, 3 if channels > 2 else 1), dtype)
    if alpha:
        pixels = np.dstack([pixels, rows(alpha, (height, width), dtype)])
    metadata = (zlib.decompress(item) if item else None for item in (icc_profile, exif))
    return (pixels if layout & 7 else pixels[..., 0]).astype(dtype), *metadata, records or None
