"""The denoiser with the command's options, applied to planes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from qdwt.cli.denoise.noise import check_fit, model_of
from qdwt.cli.denoise.planes import Kind, Plane, Result
from qdwt.cli.denoise.transfer import Collect, Staged, Transfer
from qdwt.cli.report import Remark
from qdwt.denoising import Denoiser, NoiseModel
from qdwt.denoising.denoiser import denoise_planes
from qdwt.denoising.estimate.channels import are_separate
from qdwt.images import Picture

_SIGMA_OF_WHITE = 255
_FOUND_SEPARATE = (
    "its three channels do not look like the colours of a photograph, so they were denoised separately "
    "(--no-separate-channels overrides that)"
)


@dataclass
class Cleaner:
    denoiser: Denoiser
    transfer: Transfer
    sigma: float | None
    strength: float | tuple[float, float]
    separate_channels: bool | None
    noise: NoiseModel | None = None

    def stage(self, plane: Plane) -> Plane:
        """Do ahead of time, in any thread, what needs no device."""
        plane.staged = {number: self._staged(plane, number) for number in range(len(plane.parts))}
        return plane

    def clean(self, planes: list[Plane], kept: range | None = None) -> list[Result]:
        """Start on planes with one `batch_key`. If they are a run of a stack, only those `kept` have results.

        Of planes that were not staged, each part is finished before the next begins, to spare memory.
        """
        is_staged = bool(planes[0].staged)
        by_part = []
        for number in range(len(planes[0].parts)):
            by_part.append([collect if is_staged else _done(collect) for collect in self._start(planes, number, kept)])
        wanted = planes if kept is None else planes[kept.start : kept.stop]
        return [partial(_joined, plane, collects) for plane, *collects in zip(wanted, *by_part, strict=True)]

    def _staged(self, plane: Plane, number: int) -> Staged:
        if self.noise is not None:
            check_fit(self.noise, plane, plane.parts[number])
        return self.transfer.stage(plane.parts[number].samples, plane.picture.missing)

    @torch.inference_mode()
    def _start(self, planes: list[Plane], number: int, kept: range | None) -> list[Collect]:
        batch = [plane.staged.pop(number, None) or self._staged(plane, number) for plane in planes]
        first, part = planes[0], planes[0].parts[number]
        sigma = self.sigma if self.sigma is None or first.picture.in_own_units else self.sigma / _SIGMA_OF_WHITE
        noise = None if self.noise is None else model_of(self.noise, first, part).rescaled(1 / first.white)
        x = self.transfer.upload(batch)
        separate = self._choose(planes, x, noise, together=kept is not None) if part.kind is Kind.COLOUR else None
        options: dict[str, Any] = {"noise": noise, "separate_channels": separate}
        if part.kind is Kind.BANDS:
            cleaned = [self.denoiser(bands, sigma, strength=self.strength, across=0, noise=noise) for bands in x]
            return self.transfer.download(torch.stack(cleaned), batch)
        if kept is None:
            return self.transfer.download(self.denoiser(x, sigma, strength=self.strength, **options), batch)
        cleaned_run = denoise_planes(self.denoiser, x, sigma, self.strength, kept, **options)
        return self.transfer.download(cleaned_run, batch[kept.start : kept.stop])

    def _choose(self, planes: list[Plane], x: Tensor, noise: NoiseModel | None, *, together: bool) -> bool | list[bool]:
        """Whether the three channels of each plane are denoised separately. To find that out is the one wait."""
        told = noise.separate_channels if self.separate_channels is None and noise else self.separate_channels
        if any(plane.series not in plane.findings.separate for plane in planes):
            found = are_separate(x, together=together) if told is None else [told] * len(planes)
            for plane, is_separate in zip(planes, found, strict=True):
                if plane.findings.separate.setdefault(plane.series, is_separate):
                    note = _FOUND_SEPARATE if told is None else Remark("with the channels denoised separately")
                else:
                    note = Remark("denoised as RGB colour")
                plane.findings.notes[note] = None
        choices = [plane.findings.separate[plane.series] for plane in planes]
        return choices[0] if len(set(choices)) == 1 else choices


def _done(collect: Collect) -> Collect:
    samples = collect()
    return lambda: samples


def _joined(plane: Plane, collects: Sequence[Collect]) -> Picture:
    return plane.joined([collect() for collect in collects])
