"""Can phase measure a motion of a fraction of a pixel, and magnify it?

Yes. Moving an image by s pixels turns a complex coefficient by about -frequency · s. So least squares on the turns
gives s, and multiplying the turns magnifies it.

The frames are crops of photos, moved by a Fourier shift and rounded to 8 bits. The measured motions are up to half a
pixel each way. The magnified one is 0.1 pixels, and should become 1. The picture's errors are enlarged four times.
"""

import statistics

import common
import torch
from dual_tree import DualTree
from torch import Tensor

import qdwt

SIDE, LEVELS, GAIN = 128, 4, 10
INSIDE = (..., slice(16, -16), slice(16, -16))


def frame(scene: Tensor, shift: Tensor) -> Tensor:
    """The middle of `scene`, after it has moved down and across."""
    axis = 2 * torch.pi * torch.fft.fftfreq(scene.shape[-1])
    moved = torch.fft.ifft2(torch.fft.fft2(scene) * torch.exp(-1j * (shift[0] * axis[:, None] + shift[1] * axis)))
    return (255 * moved.real[..., 32:-32, 32:-32]).round() / 255


def local_frequencies(band: Tensor, centroids: Tensor, step: int) -> Tensor:
    """The phase's gradient (..., 2). Samples are `step` pixels apart, so it is known only near the wavelet's own."""
    found = []
    for dim, centroid in zip((-2, -1), centroids.T[..., None, None], strict=True):
        turn = band.roll(-1, dim) * band.conj() + band * band.roll(1, dim).conj()
        found.append(centroid + (turn * torch.exp(-1j * centroid * step)).angle() / step)
    return torch.stack(found, -1)


def measure(layer: qdwt.QDWT, frequencies: list[Tensor], first: Tensor, second: Tensor) -> Tensor:
    """The shift from `first` to `second`, by weighted least squares on levels 1 and 2, away from the borders."""
    a = layer(first)
    products = a.map(lambda before, after: after * before.conj(), layer(second))
    rows, turns = [], []
    for level in (1, 2):
        step, product = 2 << level, products.bands[level]
        inside = (0, 0, slice(None), *2 * [slice(16 // step, (SIDE - 16) // step)])
        weight = product.abs().sqrt()
        rows.append((weight[..., None] * local_frequencies(a.bands[level], frequencies[level], step))[inside])
        turns.append((weight * product.angle())[inside])
    rows, turns = torch.cat([x.flatten(0, 2) for x in rows]), torch.cat([x.flatten() for x in turns])
    return -torch.linalg.solve(rows.T @ rows, rows.T @ turns)


def magnify(layer: qdwt.QDWT, first: Tensor, second: Tensor) -> Tensor:
    a, b = layer(first), layer(second)
    turned = a.map(lambda before, after: before * torch.exp(1j * GAIN * (after * before.conj()).angle()), b)
    return layer.inverse(turned.replace(low=a.low + GAIN * (b.low - a.low)))


def main() -> None:
    options = common.arguments(__doc__)
    torch.manual_seed(0)
    photos = [common.photo(name) for name in ("camera", *common.TRAINING_PHOTOS, "chelsea", "rocket", "gravel")]
    scenes = [photos[0][..., 64:256, 160:352], *common.patches(photos, 1 if options.small else 32, SIDE + 64).split(1)]
    shifts, small = torch.rand(len(scenes), 2) - 0.5, torch.tensor([0.06, 0.08])
    still, moved, goals = ([frame(scene, gain * small) for scene in scenes] for gain in (0, 1, GAIN))

    def score(results: list[Tensor]) -> str:
        return f"{statistics.mean(common.psnr(x[INSIDE], y[INSIDE]) for x, y in zip(results, goals, strict=True)):.1f}"

    layers = {f'"{name}"': qdwt.QDWT(LEVELS, name, mode="symmetric") for name in ("complex", "compact-complex")}
    linear = [a + GAIN * (b - a) for a, b in zip(still, moved, strict=True)]
    rows, results = [["pixels' differences", "", score(linear)]], {"the true motion": goals[0], "pixels": linear[0]}
    for name, layer in ({"dual tree": DualTree(LEVELS)} | layers).items():
        frequencies, cases = layer.frequencies, zip(still, scenes, shifts, strict=True)
        errors = [float((measure(layer, frequencies, x, frame(scene, s)) - s).norm()) for x, scene, s in cases]
        magnified = [magnify(layer, a, b) for a, b in zip(still, moved, strict=True)]
        rows.append([name, f"{statistics.median(errors):.4f}", score(magnified)])
        results[name] = magnified[0]
    common.print_table(["method", "median error of the motion, pixels", "magnified, dB"], rows)
    panels = {name: x[INSIDE] for name, x in results.items()}
    errors = {f"{name}, error": 0.5 + 4 * (x - goals[0])[INSIDE] for name, x in list(results.items())[1:]}
    panels |= {"no motion, error": 0.5 + 4 * (still[0] - goals[0])[INSIDE]} | errors
    common.save_panels(panels, options.output, columns=5)


if __name__ == "__main__":
    main()
