"""Free parameters for a `MirrorLattice`: any values give a tight frame with the right parities.

The functions take any leading dimensions, so that many lattices are fitted at once.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.banks.compact import PARITIES, TO_PARITY_BASIS
from qdwt.banks.compact_lattice import HAAR
from qdwt.banks.mirror_lattice import MirrorLattice
from scripts.design_compact.descent import orthonormal

STAGES = 6
#: A stage's matrices: the partners of the two kinds of odd channel, and the turns of those two kinds.
FACTORS = ((5, 3), (3, 2), (3, 3), (2, 2))
#: The parameters begin with a unit vector for each of Haar's bands, among the channels of its parities.
FIRST_SIZES = (3, 3, 2)
FIRST_SIZE, STAGE_SIZE = sum(FIRST_SIZES), sum(map(math.prod, FACTORS))


def mirror_lattice(parameters: Tensor) -> MirrorLattice:
    """Each of Haar's four filters enters the channels of its own parities."""
    first, factors = split(parameters)
    even, odd_down, odd_across, odd = (_channels(parities, parameters) for parities in dict.fromkeys(PARITIES))
    bands = [channels @ vector[..., None] for channels, vector in zip((odd_down, odd_across, odd), first, strict=True)]
    entry = torch.cat([even[:, :1].expand_as(bands[0]), *bands], -1) @ parameters.new_tensor(HAAR)

    differences, sums = [], []
    for stage, (partners, other_partners, turn, other_turn) in enumerate(
        zip(*(factor.unbind(-3) for factor in factors), strict=True)
    ):
        odd_here, odd_there = (odd_across, odd_down) if stage % 2 else (odd_down, odd_across)
        evens = torch.cat([even @ partners, odd_there @ other_partners], -1)
        differences.append(evens - torch.cat([odd_here, odd], -1))
        sums.append(evens + torch.cat([odd_here @ turn, odd @ other_turn], -1))
    return MirrorLattice(entry, torch.stack(differences, -3), torch.stack(sums, -3))


def mirror_taps(parameters: Tensor) -> Tensor:
    """The taps (..., 13, n, n) in the order of `CompactComplex.taps`."""
    to_parities = parameters.new_tensor(TO_PARITY_BASIS.copy())
    return torch.einsum("pj,...puv->...juv", to_parities, mirror_lattice(parameters).taps(torch))


def split(parameters: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """The three unit vectors, and each of the `FACTORS` as orthonormal columns (..., stages, rows, columns)."""
    first = parameters[..., :FIRST_SIZE].split(FIRST_SIZES, -1)
    stages = parameters[..., FIRST_SIZE:].unflatten(-1, (-1, STAGE_SIZE)).split([math.prod(s) for s in FACTORS], -1)
    factors = [orthonormal(flat.unflatten(-1, shape)) for flat, shape in zip(stages, FACTORS, strict=True)]
    return [F.normalize(vector, dim=-1) for vector in first], factors


def join(first: list[Tensor], factors: list[Tensor]) -> Tensor:
    """The reverse of `split`."""
    return torch.cat([*first, torch.cat([factor.flatten(-2) for factor in factors], -1).flatten(-2)], -1)


def grown(parameters: Tensor, place: int) -> Tensor:
    """The same filters in four more taps: two random stages at `place`, whose turns of -I make them plain delays."""
    first, factors = split(parameters)
    new = [orthonormal(torch.randn(2, *shape)) for shape in FACTORS[:2]]
    new += [-torch.eye(size).expand(2, size, size) for size, _ in FACTORS[2:]]
    return join(first, [torch.cat([f[:place], n.to(f), f[place:]]) for f, n in zip(factors, new, strict=True)])


def _channels(parities: tuple[int, int], like: Tensor) -> Tensor:
    """The channels with these parities, as columns of the identity."""
    return torch.eye(len(PARITIES), dtype=like.dtype)[:, [own == parities for own in PARITIES]]
