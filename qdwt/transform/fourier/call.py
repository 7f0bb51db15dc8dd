"""One call of an FFT wavelet: its engines, and the filters that they read."""

from collections.abc import Hashable, Sequence
from typing import cast

import torch
from torch import Tensor

from qdwt._torch.cache import cached
from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.private import constant, fixed
from qdwt._torch.tracing import is_onnx_export, is_recording
from qdwt.banks.geometry import Shape
from qdwt.transform.call import Call, Engine, Place
from qdwt.transform.checks import check_weights
from qdwt.transform.fourier import cpu, gpu, onnx, plain
from qdwt.transform.fourier.geometry import FourierScheme, Padding
from qdwt.transform.fourier.onnx import undecimated as onnx_undecimated
from qdwt.transform.fourier.onnx.sides import with_fixed_sides
from qdwt.transform.fourier.plain import pyramid, undecimated
from qdwt.transform.fourier.plan import Plan, Start, build_plan, build_start, prepare_side
from qdwt.transform.fourier.projection import project
from qdwt.transform.settings import Wavelet

#: By their place. They take images (..., H, W) in at least single precision, and their geometry is a `Padding`. They
#: prepare a level's filters on the orbits, (1 + J, n, R, C), and the context is that level's width.
ENGINES: dict[str, Engine] = {
    "plain": plain,
    "plain undecimated": undecimated,
    "onnx": onnx,
    "onnx undecimated": onnx_undecimated,
    "gpu": gpu,
    **({"cpu": cpu} if cpu.available else {}),
}


class FourierCall(Call):
    """Its filters are made for one size. A learnable layer's weights are its `kernels`."""

    FAMILY, SCHEME, ENGINES = "fourier", FourierScheme, ENGINES

    def engine_for(self, place: Place) -> str:
        kind = "" if self.settings.decimate else " undecimated"
        return place + kind if place + kind in ENGINES else "plain" + kind

    def filters(self, engine: str, like: Tensor) -> Sequence[Tensor]:
        if self.weights is not None:
            return self.prepare_learnt(engine, self._learnt(like))
        settings, shape, has_bands = self.settings, self.geometry.padded, self.side != "lowpass"
        plan = _plan(engine, shape, settings.decimate, has_bands, like.dtype, like.device, *settings.wavelets)
        return plan.synthesis if self.side == "synthesis" else plan.analysis

    def is_batch(self, like: Tensor) -> bool:
        return like.dtype in COMPLEX and like.numel() > 0

    # For a small image each operator costs as much as the transform, so these two skip whatever would change nothing.

    def to_batches(self, tensors: Sequence[Tensor], like: Tensor) -> Sequence[Tensor]:
        leading = tuple(like.shape)[:-2]
        if len(tensors) == 1 and is_recording():
            tensors = [with_fixed_sides(tensors[0])]
        if len(leading) != 1:
            tensors = [x.flatten(0, len(leading) - 1) if leading else x[None] for x in tensors]
        if like.dtype not in COMPLEX:
            tensors = [x if x.is_complex() else x.float() for x in tensors]
        if 0 in fixed(leading):  # an empty batch has no FFT
            tensors = [torch.cat([x, x.new_zeros(1, *x.shape[1:])]) for x in tensors]
        return tensors

    def from_batches(self, tensors: Sequence[Tensor], like: Tensor) -> list[Tensor]:
        leading = tuple(like.shape)[:-2]
        if 0 in fixed(leading):
            tensors = [x[:0] for x in tensors]
        if like.dtype not in COMPLEX:
            tensors = [x if x.is_complex() else x.to(like.dtype) for x in tensors]
        if len(leading) != 1:
            tensors = [x.reshape(*leading, *tuple(x.shape)[1:]) for x in tensors]
        return [x.contiguous() for x in tensors]

    def stages(self, like: Tensor) -> list[tuple[Padding, list[Tensor]]]:
        """All levels are one stage, since the lowpass stays a spectrum between them."""
        return [(self.geometry, self._learnt(like))]

    def prepare_learnt(self, engine: str, learnt: Sequence[Tensor]) -> list[Tensor]:
        decimate, width = self.settings.decimate, self.geometry.padded[1]
        return [prepare_side(ENGINES[engine], self.side, decimate, m, width >> depth) for depth, m in enumerate(learnt)]

    def gradients(
        self, x: Tensor, parts: Sequence[Tensor], learnt: Sequence[Tensor], geometry: Padding
    ) -> list[Tensor]:
        return plain.filter_gradients(x, parts, learnt, geometry)

    def noise_energies(self) -> list[Tensor]:
        """The energy of a wavelet is the value at the origin of an impulse filtered by |m|²."""
        impulse = torch.zeros(1, *self.geometry.padded, dtype=torch.float32, device="cpu")
        impulse[0, 0, 0] = 1
        powers = [undecimated.with_gains(m * m.conj()) for m in self.filters("plain", impulse)]
        return [bands[0, :, 0, 0] for bands in pyramid.descend(impulse, powers, [False] * len(powers), plain.fold)[:-1]]

    def _learnt(self, like: Tensor) -> list[Tensor]:
        """Each level's filters on the orbits, as the kernels make them now. They are their own synthesis filters."""
        assert self.weights is not None
        if is_onnx_export():
            raise ValueError(
                "ONNX cannot hold a learnable layer's projection, which is complex; export its filters of the moment, "
                "as qdwt.QDWT(layer.levels, layer.freeze(), mode=layer.mode, decimate=layer.decimate)"
            )
        check_weights(self.weights, like)
        start = _start(self.geometry.padded, like.dtype, like.device, self.settings.wavelets[0])
        finest = project(start, self.weights.to(like.dtype))
        finest = finest[:1] if self.side == "lowpass" else finest
        return [finest[..., :: 1 << depth, :: 1 << depth] for depth in range(len(self.settings.wavelets))]


@constant
def _plan(
    engine: str,
    shape: Shape,
    decimate: bool,
    has_bands: bool,
    dtype: torch.dtype,
    device: torch.device,
    *wavelets: Wavelet,
) -> Plan:
    def build() -> Plan:
        return build_plan(ENGINES[engine], wavelets, shape, decimate, has_bands, dtype, device)

    # Engines that prepare alike share their plans.
    return cached((ENGINES[engine].prepare, shape, has_bands, dtype, *map(_identity, wavelets)), device, build)


@constant
def _start(shape: Shape, dtype: torch.dtype, device: torch.device, wavelet: Wavelet) -> Start:
    return cached((shape, dtype, _identity(wavelet)), device, lambda: build_start(wavelet, shape, dtype, device))


def _identity(wavelet: Wavelet) -> Hashable:
    """A design that cannot be hashed may change, so it is known by what it prints."""
    key = wavelet if type(wavelet).__hash__ is not None else (type(wavelet), repr(wavelet))
    return cast(Hashable, key)
