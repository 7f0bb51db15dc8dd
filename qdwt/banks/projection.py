"""Maps from any filters to ones that reconstruct perfectly, orbit by orbit.

`polar` and `gram_schmidt` take a fixed number of steps and never look at a value, and `xp` is numpy or torch, so the
same code builds a bank and is differentiated when one is learnt.
"""

import math
from typing import Any

import numpy as np

Array = Any  # an ndarray or a Tensor, to match `xp`

LIKELY_FLOOR, LEAST_FLOOR = 0.3, 1e-5  # a least singular value over the Frobenius norm: of most orbits, and of any
_BOLDEST_FLOOR = 0.1  # a step made for a lower floor sends large singular values so near 0 that they lose digits


def product(a: Array, b: Array) -> Array:
    """`a @ b` in full precision. A GPU may be set to multiply matrices in TF32, which keeps three digits."""
    if isinstance(b, np.ndarray):  # numpy gives a matrix and its own transpose to syrk, which is slow for small ones
        return a @ np.ascontiguousarray(b)
    return a @ b if a.is_cpu else (a[..., None] * b[..., None, :, :]).sum(-2)


def polar(a: Array, floor: float, xp: Any = np) -> Array:
    """The nearest matrices with orthonormal rows to a (..., m, n), by scaled Newton-Schulz steps.

    It converges to the precision of `a` where the least singular value is at least `floor` times the Frobenius norm.
    """
    a = a / xp.sqrt(_energy(a))[..., None, None]
    while floor < 1 - _rounding(a):
        aim = max(floor, _BOLDEST_FLOOR)
        scale = math.sqrt(3 / (1 + aim + aim**2))  # sends both ends of [aim, 1] to the same value
        a = polar_step(a, scale)
        floor = 1.5 * scale * floor - 0.5 * (scale * floor) ** 3
    return a


def polar_step(a: Array, scale: float = 1.0) -> Array:
    """One Newton-Schulz step on `scale` times a. Near orthonormal rows it squares their error."""
    return 1.5 * scale * a - product(0.5 * scale**3 * product(a, a.conj().swapaxes(-1, -2)), a)


def unconverged(q: Array) -> Array:
    """Which results (P, m, n) of `polar` do not have orthonormal rows."""
    return ~(abs(_energy(q) - q.shape[1]) < 10 * _rounding(q))


def nearest_tight(a: np.ndarray) -> np.ndarray:
    """`polar` of matrices (P, m, n), with few steps for the many that are well conditioned."""
    result, todo = np.empty_like(a), np.arange(len(a))
    for floor in (LIKELY_FLOOR, LEAST_FLOOR):
        result[todo] = q = polar(a[todo], floor)
        todo = todo[unconverged(q)]
        if not len(todo):
            return result
    raise ValueError("these filters are singular at some frequencies; choose widths nearer to the defaults")


def _energy(a: Array) -> Array:
    return (a * a.conj()).real.sum((-2, -1))


def _rounding(a: Array) -> float:
    """A few units in the last place of 1."""
    return 1e-15 if a.real.dtype.itemsize == 8 else 2e-7


def gram_schmidt(values: Array, xp: Any = np) -> Array:
    """An orthonormal basis (7, 8, R, C) from any filters on quincunx orbits: the lowpass first, then band by band."""
    low, bands = values[0], values[1:]
    cosets = low.reshape(4, 2, *low.shape[1:])
    cosets = cosets / xp.sqrt((cosets * cosets.conj()).real.sum(0))
    done, bands = [cosets.reshape(low.shape)], off_lowpass(bands, cosets.reshape(low.shape))
    for _ in range(6):
        band = bands[0] / xp.sqrt((bands[0] * bands[0].conj()).real.sum(0))
        bands = bands[1:] - (bands[1:] * band.conj()).sum(1)[:, None] * band
        done.append(band)
    return xp.stack(done)


def off_lowpass(bands: Array, low: Array) -> Array:
    """Bands (6, 8, R, C) less their parts along an orthonormal lowpass (8, R, C), on its even and its odd shifts."""
    cosets = low.reshape(4, 2, *low.shape[1:])
    split = bands.reshape(6, *cosets.shape)
    return (split - (split * cosets.conj()).sum(1)[:, None] * cosets).reshape(bands.shape)
