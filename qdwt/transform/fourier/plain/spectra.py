"""Where the members of each orbit lie in a half spectrum (B, H, W/2 + 1), by slices alone.

Members are laid out (B, n, R, C), in the order of `banks.geometry.SHIFTS`. A half spectrum holds the first n/2 of
them as they are, and the others as their mirror images: X(ω) is the conjugate of X(-ω).
"""

import torch
from torch import Tensor


def gather(spectrum: Tensor, count: int, columns: int) -> Tensor:
    """The `count` members of each orbit: 4 or 8 for an image, and a quarter as many for its lowpass."""
    if count == 1:
        return spectrum[:, None]
    if count == 2:
        near, far = _ends(spectrum, columns)
        return torch.stack([near, _turn(far, -2)], 1)
    if count == 4:
        return torch.stack([rows for end in _ends(spectrum, columns) for rows in end.chunk(2, 1)], 1)
    middle = spectrum.shape[2] // 2  # the odd members lie on both sides of ω2 = π/2, a quarter turn down the rows
    even_near, odd_far = _ends(spectrum[..., : middle + 1], columns)
    odd_near, even_far = _ends(spectrum[..., middle:], columns)
    ends = (even_near, _turn(odd_near, -1)), (even_far, _turn(odd_far, -1))
    return torch.stack([x.chunk(2, 1)[half] for end in ends for half in (0, 1) for x in end], 1)


def scatter(members: Tensor, width: int) -> Tensor:
    """The reverse of `gather`, for images of this width."""
    x = members.unbind(1)
    if len(x) == 1:
        return x[0]
    if len(x) == 2:
        return _join(x[0], _turn(x[1], 2), width // 2 + 1)
    if len(x) == 4:
        return _join(torch.cat(x[:2], 1), torch.cat(x[2:], 1), width // 2 + 1)
    even_near, odd_near, even_far, odd_far = (torch.cat([x[k], x[k + 2]], 1) for k in (0, 1, 4, 5))
    left = _join(even_near, _turn(odd_far, 1), width // 4 + 1)
    right = _join(_turn(odd_near, 1), even_far, width // 4 + 1)
    return torch.cat([left[..., :-1], right], 2)


def multiplicity(width: int, like: Tensor) -> Tensor:
    """How many columns of a whole spectrum each column of a half spectrum stands for: itself, and its mirror image."""
    return 1 + (2 * torch.arange(width // 2 + 1, device=like.device) % width != 0).to(like.dtype)


def conjugate(x: Tensor) -> Tensor:
    """The conjugate, written out. Inside a registered operator torch may ignore the flag that `conj` merely sets."""
    return x.conj().resolve_conj()


def mirror(block: Tensor) -> Tensor:
    """The conjugate of some whole columns (..., H, C), with the rows negated and the columns reversed."""
    return conjugate(block.flip(-2, -1).roll(1, -2))


def _ends(block: Tensor, columns: int) -> tuple[Tensor, Tensor]:
    """The first columns, and the mirror image of the last."""
    return block.narrow(2, 0, columns), mirror(block.narrow(2, block.shape[2] - columns, columns))


def _join(near: Tensor, far: Tensor, columns: int) -> Tensor:
    """The reverse of `_ends`. Where the two overlap they agree."""
    return torch.cat([near, mirror(far.narrow(2, 0, columns - near.shape[2]))], 2)


def _turn(block: Tensor, quarters: int) -> Tensor:
    """Roll the rows by some quarters of their number."""
    return block.roll([quarters * block.shape[1] // 4], [1])
