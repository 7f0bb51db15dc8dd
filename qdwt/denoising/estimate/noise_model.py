"""The noise of an instrument, as a function of brightness, scale and channel."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, overload

import numpy as np
import torch
from torch import Tensor

from qdwt._files import atomic_write
from qdwt._torch.arrays import Images, from_array, like_input
from qdwt._torch.dtypes import working
from qdwt.denoising.estimate.white import white_sigma
from qdwt.denoising.estimator import KINDS
from qdwt.denoising.frame import LEVELS
from qdwt.denoising.inputs import as_batch

FORMAT, VERSION = "qdwt noise model", 1

WHITE = (1.0,) * LEVELS
_LARGEST_FILE = 2**26  # bytes
_CHECKED_IMAGES, _CHECKED_SIDE = 4, 512
_FAR = 6.0  # an image with this many times the model's noise is in other units


@dataclass(frozen=True)
class ChannelNoise:
    """The noise in one channel.

    Attributes:
        brightness: rising values, at which the next two are given.
        sigma: a pixel's standard deviation. Its square is interpolated linearly, and beyond the last value it keeps
            rising if it was rising.
        bias: the mean of the noise, which is not 0 where it was clipped.
        scales: for each of five levels, finest first, the sigma of white noise that is as strong there, over `sigma`.
        black: the least value that the instrument gives.
        kinds: how far the images are compressed, speckled and sparse, each from 0 to 1.
    """

    brightness: tuple[float, ...]
    sigma: tuple[float, ...]
    bias: tuple[float, ...]
    scales: tuple[float, ...]
    black: float
    kinds: tuple[float, ...]

    def __post_init__(self) -> None:
        brightness = _numbers("brightness", self.brightness)
        if len(brightness) < 2 or any(low >= high for low, high in pairwise(brightness)):
            raise ValueError(f"brightness must be two or more rising numbers, not {brightness!r:.80}")
        vars(self).update(
            brightness=brightness,
            sigma=_numbers("sigma", self.sigma, len(brightness), least=0),
            bias=_numbers("bias", self.bias, len(brightness)),
            scales=_scales("scales", self.scales),
            black=_numbers("black", [self.black])[0],
            kinds=_numbers("kinds", self.kinds, len(KINDS), least=0, most=1),
        )

    def variance_at(self, x: Tensor, unit: float) -> Tensor:
        """In squares of `unit`."""
        variances = [(sigma / unit) ** 2 for sigma in self.sigma]
        return _interpolate(x, self.brightness, variances, rises_on=variances[-1] > variances[-2]).clamp_min(0.0)

    def bias_at(self, x: Tensor, unit: float) -> Tensor:
        return _interpolate(x, self.brightness, [bias / unit for bias in self.bias], rises_on=False)


@dataclass(frozen=True, repr=False)
class NoiseModel:
    """What `denoise(x, noise=...)` takes the noise to be. Get one from `estimate_noise`, `poisson_gaussian` or `load`.

    It is in the units of the samples that it was estimated from. Printing it gives a table.

    Attributes:
        curves: the noise in each channel.
        separate_channels: whether the channels are denoised apart, or as RGB. None leaves that to each image.
        colour_scales: for three channels, the `scales` of brightness and of two colour differences, relative to noise
            that is white and independent in each channel.
        units: a name for the units, such as `"uint16"`, which `check` compares.

    >>> noise = NoiseModel.poisson_gaussian(gain=4, read_noise=3, offset=100)
    >>> noise.sigma(torch.tensor([100.0, 104.0, 110.0]))
    tensor([3., 5., 7.])
    """

    curves: tuple[ChannelNoise, ...]
    separate_channels: bool | None = None
    colour_scales: tuple[tuple[float, ...], ...] | None = None
    units: str | None = None

    def __post_init__(self) -> None:
        if not (self.curves and all(isinstance(curve, ChannelNoise) for curve in self.curves)):
            raise ValueError("a noise model needs the curves of at least one channel")
        if not isinstance(self.separate_channels, bool | None):
            raise ValueError(f"separate_channels must be true, false or null, not {self.separate_channels!r:.40}")
        if not isinstance(self.units, str | None):
            raise ValueError(f'units must be a name, such as "uint16", not {self.units!r:.40}')
        vars(self).update(curves=tuple(self.curves))
        if (rows := self.colour_scales) is not None:
            if not (isinstance(rows, list | tuple) and len(rows) == len(self.curves) == 3):
                raise ValueError("colour_scales must be three lists, in a model of three channels")
            vars(self).update(colour_scales=tuple(_scales("colour_scales", row) for row in rows))

    @classmethod
    def poisson_gaussian(
        cls,
        gain: float | Sequence[float],
        read_noise: float | Sequence[float] = 0.0,
        offset: float | Sequence[float] = 0.0,
    ) -> "NoiseModel":
        """White noise of variance `gain * (x - offset) + read_noise**2`, and below `offset` read noise alone.

        Each is in the units of the samples, and is one number, or one for each channel. `gain` is the step that one
        electron makes: a data sheet that gives electrons per count has its inverse.
        """
        given = {"gain": gain, "read_noise": read_noise, "offset": offset}
        columns = [
            _numbers(name, np.atleast_1d(value).tolist(), least=-math.inf if name == "offset" else 0)
            for name, value in given.items()
        ]
        if len({len(column) for column in columns} - {1}) > 1:
            raise ValueError(f"gain, read_noise and offset have {tuple(map(len, columns))} values, which do not match")
        return cls(tuple(_poisson_gaussian(*row) for row in np.array(np.broadcast_arrays(*columns)).T.tolist()))

    @property
    def channels(self) -> int | None:
        """How many channels it is for. A stated model of one curve is for any number, and has None."""
        return None if len(self.curves) == 1 and self.separate_channels is None else len(self.curves)

    @overload
    def sigma(self, brightness: float, channel: int = 0) -> float: ...
    @overload
    def sigma(self, brightness: Images, channel: int = 0) -> Images: ...
    def sigma(self, brightness: Any, channel: int = 0) -> Any:
        """A pixel's standard deviation at these values of one channel, in their shape and type, or as floats."""
        if self.channels is not None and not -self.channels <= channel < self.channels:
            raise ValueError(f"channel must be from 0 to {self.channels - 1}, not {channel}")
        if not isinstance(brightness, Tensor):
            values = np.asarray(brightness)
            found = self.sigma(from_array(values.astype(float) if values.dtype.kind in "iu" else values), channel)
            if isinstance(brightness, np.ndarray | np.generic):
                return like_input(found, values) if isinstance(brightness, np.ndarray) else found.numpy()[()]
            return found.tolist()
        if brightness.is_complex():
            raise TypeError(f"brightness must be real, not {brightness.dtype}; the model describes each part")
        curve = self.curves[channel % len(self.curves)]
        unit = max(curve.sigma) or 1.0
        sigma = unit * curve.variance_at(brightness.to(working(brightness.dtype)), unit).sqrt()
        return sigma.to(brightness.dtype) if brightness.is_floating_point() else sigma

    def rescaled(self, scale: float, offset: float = 0.0) -> "NoiseModel":
        """The model of `scale * x + offset`, such as `noise.rescaled(1 / 255)`. Its `units` are None."""
        if not (0 < scale < math.inf and math.isfinite(offset)):
            raise ValueError(f"scale must be finite and above 0, and offset finite, not {scale:g} and {offset:g}")
        curves = (
            replace(
                curve,
                brightness=tuple(scale * value + offset for value in curve.brightness),
                sigma=tuple(scale * value for value in curve.sigma),
                bias=tuple(scale * value for value in curve.bias),
                black=scale * curve.black + offset,
            )
            for curve in self.curves
        )
        return replace(self, curves=tuple(curves), units=None)

    def of_channels(self, chosen: slice) -> "NoiseModel":
        """The model of these channels, as separate ones. A model of one curve serves them all."""
        curves = self.curves if len(self.curves) == 1 else self.curves[chosen]
        return NoiseModel(curves, separate_channels=True, units=self.units)

    def check(self, x: Tensor | np.ndarray, units: str | None = None) -> None:
        """Raise a `ValueError` if the images x (..., C, H, W) have other channels or units than the model.

        Units differ if both have a name and the names differ, or if the noise in x is nothing like the model's.
        """
        batch = as_batch(from_array(x))
        if self.channels not in (None, batch.shape[1]):
            raise self.mismatch(batch.shape[1])
        remedy = "estimate one from images like this, or convert it with NoiseModel.rescaled"
        if None not in (units, self.units) and units != self.units:
            raise ValueError(f"the noise model is for {self.units} samples, and this image has {units}; {remedy}")
        rows, columns = (slice(max(side - _CHECKED_SIDE, 0) // 2, (side + _CHECKED_SIDE) // 2) for side in x.shape[-2:])
        sample = batch.real[:_CHECKED_IMAGES, :, rows, columns].detach()
        faults = [self._fault(sample[:, index : index + 1], index) for index in range(sample.shape[1])]
        if any(faults) and "" not in faults:
            raise ValueError(f"the noise model seems to be in other units: {next(filter(None, faults))}; {remedy}")

    def _fault(self, x: Tensor, channel: int) -> str | None:
        """Why one channel cannot have this noise; "" if it can, and None if it is flat."""
        values = x[x.isfinite()].to(working(x.dtype))
        if len(values) < 2 or values.min() == values.max():
            return None
        low, high = values.min().item(), values.max().item()
        expected = self.sigma(values, channel)
        if high - low < (least := expected.min().item()) / 2:
            return f"it has a sigma of {least:.3g}, and this image's values lie from {low:.3g} to {high:.3g}"
        if (found := white_sigma(x).min().item()) > _FAR * (usual := expected.mean().item()):
            return f"it has a sigma of {usual:.3g} at this image's values, where the image has {found:.3g}"
        return ""

    def mismatch(self, channels: int) -> ValueError:
        """The error for an image that has this other number of channels."""
        return ValueError(
            f"the noise model is for {self.channels} channel{'s' * (self.channels != 1)}, and this image has "
            f"{channels}; estimate one from images like this"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, with a format version. The file appears whole or not at all."""
        entries = {"format": FORMAT, "version": VERSION, **asdict(self)}
        with atomic_write(path) as file:
            file.write(f"{_as_json(entries)}\n".encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "NoiseModel":
        """Read a file from `save`. One that is damaged, or of a newer version, raises a `ValueError`."""
        if Path(path).stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path} is not a noise model: it has over {_LARGEST_FILE >> 20} MB")
        try:
            entries = json.loads(Path(path).read_bytes())
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is damaged or not a noise model: it is not JSON ({error})") from error
        if not isinstance(entries, dict) or entries.pop("format", None) != FORMAT:
            raise ValueError(f'{path} is not a noise model: it lacks "format": "{FORMAT}"; NoiseModel.save writes one')
        version = entries.pop("version", None)
        if type(version) is int and version > VERSION:
            raise ValueError(f"{path} has version {version}, and this qdwt reads up to {VERSION}; upgrade qdwt")
        try:
            if type(version) is not int or version < 1:
                raise ValueError(f"version must be a whole number from 1, not {version!r:.40}")
            if not isinstance(curves := _fields_of(cls, entries)["curves"], list):
                raise ValueError("curves must be a list")
            entries["curves"] = tuple(ChannelNoise(**_fields_of(ChannelNoise, curve)) for curve in curves)
            return cls(**entries)
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{path} is damaged: {error}") from error

    def __repr__(self) -> str:
        return f"NoiseModel(channels={self.channels}, separate_channels={self.separate_channels}, units={self.units!r})"

    def __str__(self) -> str:
        lines = [repr(self)]
        for index, curve in enumerate(self.curves):
            lines.append(f"channel {index}")
            for name in ("brightness", "sigma", "scales"):
                lines.append(f"  {name:<10}" + "".join(f" {value:>8.4g}" for value in getattr(curve, name)))
        return "\n".join(lines)


def _poisson_gaussian(gain: float, read_noise: float, offset: float) -> ChannelNoise:
    step = max(gain, read_noise, abs(offset) / 16) or 1.0  # any would do that is not lost beside the offset
    sigma = read_noise, math.sqrt(read_noise**2 + gain * step)
    return ChannelNoise((offset, offset + step), sigma, (0, 0), WHITE, offset - 3 * read_noise, (0,) * len(KINDS))


def _interpolate(x: Tensor, knots: Sequence[float], values: Sequence[float], *, rises_on: bool) -> Tensor:
    """Piecewise linear, as a sum of ramps: that needs no table on the device, and every exporter knows it."""
    result = torch.full_like(x, values[0])
    for (left, right), (low, high) in zip(pairwise(knots), pairwise(values), strict=True):
        position = ((x - left) / (right - left)).clamp(0.0, None if rises_on and right == knots[-1] else 1.0)
        result = result.add(position, alpha=high - low)
    return result


def _numbers(
    name: str, values: object, count: int | None = None, *, least: float = -math.inf, most: float = math.inf
) -> tuple[float, ...]:
    if not isinstance(values, list | tuple) or len(values) != (count or len(values) or 1):
        raise ValueError(f"{name} must be a list of {count or 'some'} numbers, not {values!r:.80}")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"{name} must be finite numbers, not {value!r:.40}")
        if not least <= float(value) <= most:
            bounds = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise ValueError(f"{name} must be {bounds}, not {float(value):g}")
    return tuple(map(float, values))


def _scales(name: str, values: object) -> tuple[float, ...]:
    return _numbers(name, values, LEVELS, least=1e-6, most=1e6)


def _fields_of(cls: type, entries: object) -> dict[str, Any]:
    names = [field.name for field in fields(cls)]
    if not isinstance(entries, dict):
        raise ValueError(f"an object with {', '.join(names)} was expected, not {entries!r:.40}")
    if missing := [name for name in names if name not in entries]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    if unknown := [name for name in entries if name not in names]:
        raise ValueError(f"it has the unknown entry {unknown[0]!r:.40}")
    return entries


def _as_json(value: object, indent: str = "") -> str:
    """With each list of numbers on one line, so that a curve reads as a table."""
    inner = indent + "  "
    if isinstance(value, dict):
        items, brackets = [f"{json.dumps(key)}: {_as_json(item, inner)}" for key, item in value.items()], "{}"
    elif isinstance(value, tuple) and isinstance(value[0], dict | tuple):
        items, brackets = [_as_json(item, inner) for item in value], "[]"
    else:
        return json.dumps(value)
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{brackets[1]}"
