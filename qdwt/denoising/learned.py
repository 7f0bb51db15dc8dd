"""The learned denoiser: an estimator of the noise, and U-Nets that take it from the coefficients of the frame."""

from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt.denoising.convolution import Conv, channels_last
from qdwt.denoising.estimate.outliers import Outliers, find_outliers
from qdwt.denoising.estimate.summary import FEATURES, Summary
from qdwt.denoising.estimate.survey import survey
from qdwt.denoising.estimate.tones import Tones
from qdwt.denoising.estimator import KINDS, WIDTH, Estimator, Profile
from qdwt.denoising.frame import DIRECTIONS, FRAME, LEVELS
from qdwt.denoising.model import Given, Model
from qdwt.denoising.tensors import halve, smooth
from qdwt.denoising.tiling.levels import LUMA_TRAITS, TRAITS, FoundNoise, Levels
from qdwt.denoising.tiling.tiles import Tile
from qdwt.denoising.unet import LIMIT, FrameUNet, StageShape, compress, describe, noise_in
from qdwt.transform import QDWT

WIDTHS = (32, 64, 96, 48, 32)  # features for brightness at each level, finest first; colour has half as many
_LUMA_BLOCKS = ((1, 2), (1, 2), (1, 1), (0, 1), (0, 1))  # on the way down and on the way up
_CHROMA_BLOCKS = ((0, 1), (0, 1), (1, 1), (0, 1), (0, 1))
_KIND_GAIN = 4.0  # brings a probability to the size of the other inputs
_CELL = 4  # pixels under a coefficient of the finest level


class LearnedModel(Model):
    """Finds the noise in a tile. It works in sigmas of each level, so one network serves every kind of noise.

    A large U-Net cleans the brightness, which is all that a grey image has. A small one then cleans the two colour
    differences, guided by the clean brightness.
    """

    version = 3  # of its weights
    features = sum(FEATURES.values())  # that the estimator reads
    kinds = len(KINDS)  # that it recognises

    def __init__(self, widths: Sequence[int] = WIDTHS, estimator_width: int = WIDTH) -> None:
        super().__init__()
        halves = [(width + 1) // 2 for width in widths]
        self.transform = QDWT(LEVELS, FRAME)
        self.estimator = Estimator(estimator_width, self.features, self.kinds)
        self.luma = FrameUNet(_luma_shapes(widths))
        self.chroma = FrameUNet(_chroma_shapes(halves))
        self.to_luma = nn.ModuleList(Conv(4 * DIRECTIONS, width, 1) for width in widths)
        self.to_chroma = nn.ModuleList(Conv(width, half, 1) for width, half in zip(widths, halves, strict=True))
        if self.kinds:
            self.kinds_to_luma = nn.ModuleList(Conv(self.kinds, width, 1) for width in widths)
            self.kinds_to_chroma = nn.ModuleList(Conv(self.kinds, half, 1) for half in halves)

    def outliers(self, x: Tensor, given: Given, pixels: int) -> Outliers:
        if isinstance(given, Tensor):
            return find_outliers(x, given.amax((2, 3), keepdim=True), pixels)
        return find_outliers(x, None, pixels, local=given is not None)

    def blind_noise(self, x: Tensor, tones: Tones | None, outliers: Outliers, factor: float, pixels: int) -> FoundNoise:
        summary = survey(x, tones, outliers, pixels)
        return FoundNoise(self.estimate(summary), summary.black, summary.unit, factor)

    def estimate(self, summary: Summary) -> Profile:
        return self.estimator(summary)

    def forward(self, tile: Tile) -> Tensor:
        """With a given sigma, the mean of two passes. Blind denoising takes one, to save time on large photos."""
        tile = tile.with_sigmas_raised_at_borders()
        noise = self.one_pass(tile)
        if tile.levels.traits is not None:
            return noise
        # The negative, reflected in a diagonal, meets other weights and another grid, so its errors are partly new.
        levels = Levels([_reflected(sigma) for sigma in tile.levels.sigmas])
        negative = Tile(-_reflected(tile.x), levels, _reflected(tile.outside), tile.unit)
        return (noise - _reflected(self.one_pass(negative))) / 2

    def one_pass(self, tile: Tile) -> Tensor:
        coeffs = self.transform(tile.x)
        sigmas = [sigma[:, :, None] for sigma in tile.levels.sigmas]
        bands = [(band / sigma).flatten(1, 2) for band, sigma in zip(coeffs.bands, sigmas, strict=True)]
        luma = [channels_last(band[:, :DIRECTIONS]) for band in bands]
        traits = tile.levels.traits or [torch.zeros_like(band[:, :1]).expand(-1, TRAITS, -1, -1) for band in luma]
        traits = [channels_last(values[:, : TRAITS if tile.x.shape[1] == 3 else LUMA_TRAITS]) for values in traits]

        if tile.x.shape[1] == 1:
            noise, pixel_noise, _ = self._luma_noise(tile, luma, traits, [])
        else:
            chroma = [channels_last(band[:, DIRECTIONS:]) for band in bands]
            described = [describe(band) for band in chroma]
            hints = [conv(values) for conv, values in zip(self.to_luma, described, strict=True)]
            noise, pixel_noise, features = self._luma_noise(tile, luma, traits, hints)
            guides = [compress(band - found) for band, found in zip(luma, noise, strict=True)]
            chroma_noise = self._chroma_noise(tile, chroma, described, guides, traits, features)
            noise = [torch.cat(pair, dim=1) for pair in zip(noise, chroma_noise, strict=True)]

        noise = [found.unflatten(1, (-1, DIRECTIONS)) * sigma for found, sigma in zip(noise, sigmas, strict=True)]
        low = torch.zeros_like(coeffs.low) if tile.levels.bias is None else 2**LEVELS * tile.levels.bias
        found = self.transform.inverse(coeffs.replace(low=low, bands=noise))
        return found + F.pad(pixel_noise, (0, 0, 0, 0, 0, found.shape[1] - 1))

    def _luma_noise(
        self, tile: Tile, bands: list[Tensor], traits: list[Tensor], hints: list[Tensor]
    ) -> tuple[list[Tensor], Tensor, list[Tensor]]:
        """The noise in each coefficient, what is left of it in the pixels, and the features that found them."""
        sigma = tile.levels.sigmas[0][:, :1]
        if self.kinds and tile.levels.kinds is not None:
            hints = _with_kinds(hints, self.kinds_to_luma, tile.levels.kinds)
        features = self.luma.features(_luma_inputs(tile, sigma, bands, traits), hints)
        outputs = [output.split(DIRECTIONS, dim=1) for output in self.luma.outputs(features)]
        noise = [noise_in(band, share, rest) for band, (share, rest, *_) in zip(bands, outputs, strict=True)]
        return noise, F.pixel_shuffle(outputs[0][2].clamp(-LIMIT, LIMIT) * sigma, 2), features

    def _chroma_noise(
        self,
        tile: Tile,
        bands: list[Tensor],
        described: list[Tensor],
        guides: list[Tensor],
        traits: list[Tensor],
        luma_features: list[Tensor],
    ) -> list[Tensor]:
        """Colour mostly changes where brightness does, so the network also says what multiple of the guide it is."""
        slopes = [_regression(band, guide) for band, guide in zip(bands, guides, strict=True)]
        inputs = (torch.cat(parts, dim=1) for parts in zip(described, slopes, traits, strict=True))
        hints = [conv(features) for conv, features in zip(self.to_chroma, luma_features, strict=True)]
        if self.kinds and tile.levels.kinds is not None:
            hints = _with_kinds(hints, self.kinds_to_chroma, tile.levels.kinds)
        outputs = self.chroma.outputs(self.chroma.features(inputs, hints))
        noise = []
        for band, guide, output in zip(bands, guides, outputs, strict=True):
            share, rest, multiple = output.split(2 * DIRECTIONS, dim=1)
            noise.append(noise_in(band - (multiple[:, :, None] * guide[:, None]).flatten(1, 2), share, rest))
        return noise


def _reflected(x: Tensor) -> Tensor:
    return x.flip(2, 3).mT.contiguous()


def _with_kinds(hints: Sequence[Tensor], convs: Iterable[nn.Module], kinds: list[Tensor]) -> list[Tensor]:
    """`hints`, if there are any, plus what each level makes of the kinds."""
    return [
        conv(channels_last(_KIND_GAIN * likely), plus=hints[level] if hints else None)
        for level, (conv, likely) in enumerate(zip(convs, kinds, strict=True))
    ]


def _luma_inputs(tile: Tile, sigma: Tensor, bands: list[Tensor], traits: list[Tensor]) -> Iterator[Tensor]:
    luma = tile.x[:, :1] if tile.closing is None else tile.x[:, :1] + tile.closing
    for level, (band, values) in enumerate(zip(bands, traits, strict=True)):
        pixels = [_describe_pixels(luma, sigma, tile.outside)] if level == 0 else []
        yield torch.cat([describe(band), values[:, :LUMA_TRAITS], *pixels], dim=1)


def _describe_pixels(luma: Tensor, sigma: Tensor, outside: Tensor) -> Tensor:
    """Each pixel against its surroundings, and a mark on mirrored ones, whose noise repeats that of the image."""
    cells = torch.cat([luma[..., row::2, column::2] for row in (0, 1) for column in (0, 1)], dim=1)
    detail = compress((cells - smooth(halve(luma))) / sigma)
    mirrored = halve(outside) * (4 * detail.square().mean(1, keepdim=True)).tanh()  # 0 on a flat image
    return channels_last(torch.cat([detail, mirrored], dim=1))


def _regression(chroma: Tensor, guide: Tensor) -> Tensor:
    """The multiple of the guide's six coefficients that fits each colour's, damped where the guide is faint."""
    products = (chroma.unflatten(1, (2, DIRECTIONS)) * guide[:, None]).sum(2)
    return compress(products / (guide.square().sum(1, keepdim=True) + 4))


def _luma_shapes(widths: Sequence[int]) -> list[StageShape]:
    inputs, outputs = 2 * DIRECTIONS + LUMA_TRAITS, 2 * DIRECTIONS
    shapes = [StageShape(inputs, width, *blocks, outputs) for width, blocks in zip(widths, _LUMA_BLOCKS, strict=True)]
    return [shapes[0]._replace(inputs=inputs + _CELL + 1, outputs=outputs + _CELL), *shapes[1:]]


def _chroma_shapes(widths: Sequence[int]) -> list[StageShape]:
    inputs, outputs = 4 * DIRECTIONS + 2 + TRAITS, 4 * DIRECTIONS + 2
    return [StageShape(inputs, width, *blocks, outputs) for width, blocks in zip(widths, _CHROMA_BLOCKS, strict=True)]
