"""The wavelet encoder: for a quality, a size or a PSNR, it chooses everything that a lossy file holds."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from qdwt.codec import resave
from qdwt.codec.areas import choose_areas
from qdwt.codec.cleanup import best_strengths, corrected, estimate_error
from qdwt.codec.colour import ColourSpace, Turn
from qdwt.codec.container import Contents, Header, Rendering, pack, varint
from qdwt.codec.decoder import reconstruct, render
from qdwt.codec.deflated import pack_rows
from qdwt.codec.edges import add_edges, corrections, sides
from qdwt.codec.entropy import write_pyramid
from qdwt.codec.margin import fill_hidden, sparser, with_margin
from qdwt.codec.pyramid import Pyramid, analyse
from qdwt.codec.quantiser import MAX_INDEX, OCTAVE, Steps, quantise, step_index
from qdwt.codec.rate import SizeEstimate, search
from qdwt.codec.strips import strips
from qdwt.codec.tunes import Tune

_STEPS = {0: 256, 25: 48, 50: 20, 75: 9, 90: 4, 100: 1}  # by quality, in 255ths of the range in use
_FINEST_STEP = 1 / 4  # of a level; it loses nothing
_OUTLIERS = 1e-4  # the share of samples at either end that does not count towards the range in use

_SIZE_TOLERANCE = 0.004
_PSNR_TOLERANCE, _PSNR_SPARE = 0.05, 0.005  # dB; the second for a machine that rounds a few pixels the other way
_DB_AN_OCTAVE = 4  # of the step, in a typical photo

# The bytes that flat and grey areas may take: a few rectangles, and a share of the file. It is small where the user has
# asked for a size or a PSNR, to which exactness there adds little.
_AREA_BYTES, _AREA_SHARE, _AREA_SHARE_OF_TARGET, _MOST_OF_TARGET = 96, 0.04, 0.002, 0.05

_SMOOTH = 1.5  # a smooth picture's finest coefficients have at most this RMS, in 255ths of the range in use
_EDGE_RATIO = 1.6  # the most that a side's RMS error may be, over the inner pixels'
_EDGE_FLOOR = 0.05  # an RMS error in levels that is too small to correct
_INNER = 16  # pixels from every side

_RESAVE_ROUNDS = 4
_SMALL_PICTURE = 1 << 21  # pixels; in a larger one the margin costs too little to be worth improving


class _Trial(NamedTuple):
    """What the decoder would make of some integers."""

    rendering: Rendering
    colours: np.ndarray  # in steps, after the clean-up
    pixels: np.ndarray


class LossyEncoder:
    def __init__(self, pixels: np.ndarray, header: Header, tune: Tune, visible: np.ndarray | None) -> None:
        """`pixels` is (H, W, C). Only the colours where `visible` is true matter; None stands for all."""
        self.header, self.tune, self.visible, self.size = header, tune, visible, (header.height, header.width)
        self.pixels = pixels[..., : 1 if header.channels < 3 else 3]
        self.alpha = pack_rows(pixels[..., -1]) if header.channels in (2, 4) else b""
        shown = self.pixels if visible is None else self.pixels[visible][:, None]
        self.limits, self.peak = (int(shown.min()), int(shown.max())), np.iinfo(pixels.dtype).max
        self.range_in_use = _range_in_use(shown) / self.peak
        self.ends = max(step_index(_FINEST_STEP * 255 / self.peak), 0) + tune.offset, MAX_INDEX
        self.space = ColourSpace.fit(shown, tune.axes)
        self.pyramid = self._analyse(self.space.from_pixels(self.pixels))
        self.is_smooth = self._has_no_fine_detail()

    def at_quality(self, quality: float) -> bytes:
        indices = [step_index(step * self.range_in_use) + self.tune.offset for step in _STEPS.values()]
        steps = self._steps(max(round(np.interp(quality, list(_STEPS), indices)), self.ends[0]))
        samples = resave.sample_coefficients(self.pyramid, steps, self.size)
        if resave.is_quantised(samples):
            return self._again(steps, samples)
        self._cheapen_unseen(steps.number)
        symbols = self._quantise(steps.number)
        stream, colours = write_pyramid(symbols, self.size), reconstruct(symbols, steps, self.size)
        del symbols
        trial = self._clean_up(colours, steps, self.tune.cleanup)
        del colours
        areas = self._areas(len(stream), trial)
        return self._file(stream, trial.rendering, areas, self._edges(trial, areas)[0])

    def at_size(self, target: float) -> bytes:
        """The best file of at most `target` bytes, or failing that the smallest."""
        budget = min(_AREA_BYTES + _AREA_SHARE_OF_TARGET * target, _MOST_OF_TARGET * target)
        areas, estimate = choose_areas(self.pixels, self.visible, budget, None), self._estimate()
        stream = cache(lambda index: write_pyramid(self._quantise(index), self.size))
        overhead = len(self._file(b"", self._rendering(self._steps(MAX_INDEX), (1, 1, 1)), areas, b"")) - 1

        def room(index: int) -> float:
            return math.log(target / (overhead + len(varint(len(stream(index)))) + len(stream(index))))

        self._cheapen_unseen(index := estimate.index_for(target - overhead))
        while True:
            slope = estimate.slope(index)
            if (found := search(room, index, self.ends, slope=slope, tolerance=_SIZE_TOLERANCE)) is None:
                break
            index, trial = found, self._try(found)
            data = self._file(stream(index), trial.rendering, areas, self._edges(trial, areas)[0])
            if len(data) <= target:
                return data
            overhead = len(data) - len(varint(len(stream(index)))) - len(stream(index))  # now with the edge correction
        return self._plain_file(target, estimate)

    def at_psnr(self, psnr: float) -> bytes | None:
        """None if no step is fine enough."""
        areas = choose_areas(self.pixels, self.visible, _AREA_BYTES, None)

        @cache
        def attempt(index: int) -> tuple[float, Rendering, bytes]:
            trial = self._try(index)
            edges, pixels = self._edges(trial, areas)
            error = self._mean_square(pixels)
            return 10 * math.log10(self.peak**2 / error) if error else math.inf, trial.rendering, edges

        noise = 255 * 10 ** (-min(psnr, 200) / 20)
        self._cheapen_unseen(start := step_index(4 * noise) + self.tune.offset)  # the RMS error is about 1/4 of a step
        index = search(
            lambda index: attempt(index)[0] - psnr - _PSNR_SPARE,
            start,
            self.ends,
            slope=-_DB_AN_OCTAVE / OCTAVE,
            tolerance=_PSNR_TOLERANCE,
        )
        if index is None:
            return None
        _, rendering, edges = attempt(index)
        return self._file(write_pyramid(self._quantise(index), self.size), rendering, areas, edges)

    def _plain_file(self, target: float, estimate: SizeEstimate) -> bytes:
        """For a target so small that nothing but coefficients can be afforded."""

        @cache
        def file(index: int) -> bytes:
            stream = write_pyramid(self._quantise(index), self.size)
            return self._file(stream, self._rendering(self._steps(index), (0, 0, 0)), b"", b"")

        def room(index: int) -> float:
            return math.log(target / len(file(index)))

        start = estimate.index_for(target)
        index = search(room, start, self.ends, slope=estimate.slope(start), tolerance=_SIZE_TOLERANCE)
        return file(MAX_INDEX if index is None else index)

    def _again(self, steps: Steps, samples: np.ndarray) -> bytes:
        """The file for a picture that was decoded from one with these steps: as nearly as possible, that one.

        Rounding finds its integers, except where the margin, clipping or painting has changed what they gave. There, a
        few rounds of adding what is still missing come closer.
        """
        if self.tune.axes is None and len(samples) == 3:
            axes = resave.earlier_axes(samples, self.space, Turn.fit(self.pixels))
            if axes != self.space.axes:
                self.space = self.space._replace(axes=axes)
                self.pyramid = self._analyse(self.space.from_pixels(self.pixels))
        symbols, size = quantise(self.pyramid, steps, np.rint), self._estimate().size(steps.number)
        del self.pyramid  # a large picture needs the room

        def attempt() -> _Trial:
            return self._clean_up(reconstruct(symbols, steps, self.size), steps, 1)

        def painted(trial: _Trial) -> np.ndarray:
            return render(trial.colours, trial.rendering, self.pixels.dtype, areas)

        areas = self._areas(size, trial := attempt())
        rendering, pixels = trial.rendering, painted(trial)
        del trial
        for _ in range(_RESAVE_ROUNDS):
            changes = self._missing_steps(pixels, steps)
            if not any(band.any() for band in changes.bands):
                break
            symbols.add(changes)
            other_rendering, other_pixels = (trial := attempt()).rendering, painted(trial)
            del trial
            if self._mean_square(other_pixels) >= self._mean_square(pixels):
                symbols.add(changes.map(np.negative))
                break
            rendering, pixels = other_rendering, other_pixels
        edges = self._edges(attempt(), areas)[0] if self.is_smooth else b""
        return self._file(write_pyramid(symbols, self.size), rendering, areas, edges)

    def _missing_steps(self, pixels: np.ndarray, steps: Steps) -> Pyramid:
        """The coefficients of what decoded `pixels` lack, in whole steps."""
        missing = self.space.from_pixels(self.pixels)
        missing -= self.space.from_pixels(pixels)
        return quantise(self._analyse(missing), steps, np.rint).map(lambda x: x.clip(-127, 127).astype(np.int8))

    def _analyse(self, colours: np.ndarray) -> Pyramid:
        if self.visible is not None:
            fill_hidden(colours, self.visible)
        canvas = with_margin(colours)
        del colours
        return analyse(canvas)

    def _cheapen_unseen(self, index: int) -> None:
        if self.visible is not None or math.prod(self.size) <= _SMALL_PICTURE:
            self.pyramid = sparser(self.pyramid, self._steps(index), self.space.from_pixels(self.pixels), self.visible)

    def _steps(self, index: int) -> Steps:
        return Steps(index, self.tune.shifts)

    def _quantise(self, index: int) -> Pyramid:
        return quantise(self.pyramid, self._steps(index), self.tune.dead_zone)

    def _estimate(self) -> SizeEstimate:
        return SizeEstimate(self.pyramid, self.tune.shifts)

    def _rendering(self, steps: Steps, strengths: tuple[int, ...]) -> Rendering:
        return Rendering(steps, self.space, strengths, self.limits)

    def _shortfall(self, colours: np.ndarray, steps: Steps) -> np.ndarray:
        """What colours, in steps, lack."""
        shortfall = self.space.from_pixels(self.pixels)
        shortfall /= steps.size
        shortfall -= colours
        return shortfall

    def _try(self, index: int) -> _Trial:
        steps = self._steps(index)
        return self._clean_up(reconstruct(self._quantise(index), steps, self.size), steps, self.tune.cleanup)

    def _clean_up(self, colours: np.ndarray, steps: Steps, share: float) -> _Trial:
        error = estimate_error(colours)
        strengths = best_strengths(error, self._shortfall(colours, steps), self.visible, share)
        rendering, colours = self._rendering(steps, strengths), corrected(colours, error, strengths)
        return _Trial(rendering, colours, render(colours, rendering, self.pixels.dtype))

    def _areas(self, stream_size: float, trial: _Trial) -> bytes:
        return choose_areas(self.pixels, self.visible, _AREA_BYTES + _AREA_SHARE * stream_size, trial.pixels)

    def _edges(self, trial: _Trial, areas: bytes) -> tuple[bytes, np.ndarray]:
        """The coarsest edge correction that is enough, if one is needed, and the pixels that the file then gives."""
        dtype, section = self.pixels.dtype, b""
        pixels = render(trial.colours, trial.rendering, dtype, areas) if areas else trial.pixels
        if not self.is_smooth or self._sides_are_good(pixels):
            return section, pixels
        for section in corrections(self._shortfall(trial.colours, trial.rendering.steps)):
            add_edges(colours := trial.colours.copy(), section)
            if self._sides_are_good(pixels := render(colours, trial.rendering, dtype, areas)):
                break
        return section, pixels

    def _has_no_fine_detail(self) -> bool:
        if self.visible is not None or min(self.size) <= 2 * _INNER:
            return False
        finest = self.pyramid.bands[0][0, :, 1 : self.size[0] // 4 - 1, 1 : self.size[1] // 4 - 1]
        axis = np.abs(self.space.matrix()[:, 0]).max()
        return axis * math.sqrt(np.einsum("pyx,pyx->", finest, finest) / finest.size) <= _SMOOTH * self.range_in_use

    def _sides_are_good(self, pixels: np.ndarray) -> bool:
        inner = np.s_[_INNER:-_INNER, _INNER:-_INNER]
        allowed = max(_EDGE_RATIO**2 * _mean_square(pixels[inner], self.pixels[inner]), _EDGE_FLOOR**2)
        views = zip(sides(pixels.transpose(2, 0, 1)), sides(self.pixels.transpose(2, 0, 1)), strict=True)
        return all(_mean_square(ours[:, 0], theirs[:, 0]) <= allowed for ours, theirs in views)

    def _mean_square(self, pixels: np.ndarray) -> float:
        if self.visible is None:
            return _mean_square(pixels, self.pixels)
        return _mean_square(pixels[self.visible], self.pixels[self.visible])

    def _file(self, stream: bytes, rendering: Rendering, areas: bytes, edges: bytes) -> bytes:
        return pack(Contents(self.header, stream, rendering, self.alpha, areas, edges))


def _range_in_use(samples: np.ndarray) -> int:
    """The greatest number of as many bits as the spread of 16-bit samples needs. 8-bit ones count as using all."""
    if samples.itemsize == 1:
        return 255
    counts = sum(np.bincount(samples[rows].ravel(), minlength=1 << 16) for rows in strips(*samples.shape[:2]))
    outliers = int(_OUTLIERS * samples.size)
    least, greatest = np.searchsorted(np.cumsum(counts), [outliers + 1, samples.size - outliers])
    return 2 ** max(int(greatest - least).bit_length(), 1) - 1


def _mean_square(first: np.ndarray, second: np.ndarray) -> float:
    differences = (np.subtract(first[rows], second[rows], dtype=np.float32) for rows in strips(*first.shape[:2]))
    return sum(np.square(part).sum(dtype=float) for part in differences) / first.size
