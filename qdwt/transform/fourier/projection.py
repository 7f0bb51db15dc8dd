"""From a learnable layer's kernels to exact filters, differentiably, in the precision of the images."""

import torch
from torch import Tensor

from qdwt._torch.tracing import is_recording
from qdwt.banks.learned import perturb
from qdwt.banks.projection import LEAST_FLOOR, LIKELY_FLOOR, gram_schmidt, polar, polar_step, unconverged
from qdwt.transform.call import are_ordinary
from qdwt.transform.fourier.plain import QUINCUNX
from qdwt.transform.fourier.plan import Start


def project(start: Start, kernels: Tensor) -> Tensor:
    """The filters (7, n, R, C) that `banks.Learned` would give."""
    values = perturb(start.base, kernels, start.rows, start.columns, torch)
    return _orthonormal(values) if values.shape[1] == QUINCUNX else _tight(values)


def _orthonormal(values: Tensor) -> Tensor:
    """A second pass undoes the rounding of badly conditioned orbits. It moves nothing else, so needs no gradient."""
    once = gram_schmidt(values, torch)
    return once + (gram_schmidt(once.detach(), torch) - once.detach())


def _tight(values: Tensor) -> Tensor:
    """The values converge a step before their second derivatives do, so there is one step more than they need."""
    matrices = values.flatten(2).permute(2, 1, 0).contiguous()
    if is_recording() or not are_ordinary([matrices]):
        tight = polar(matrices, LEAST_FLOOR, torch)
    else:  # where looking at values costs nothing, most orbits can stop early
        tight = polar(matrices, LIKELY_FLOOR, torch)
        hard = unconverged(tight.detach()).nonzero()[:, 0]
        tight = tight.index_copy(0, hard, polar(matrices[hard], LEAST_FLOOR, torch)) if len(hard) else tight
    return polar_step(tight).permute(2, 1, 0).reshape(values.shape)
