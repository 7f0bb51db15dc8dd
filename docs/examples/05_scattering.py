"""Does Scattering classify textures from a few samples, and how fast?

About as well as kymatio, in a small part of its time.

There are twelve classes: brick, grass and gravel, each at four magnifications. Patches of 64×64 lose their brightness
and contrast. Their features are averaged over the patch, and a patch goes to the class whose mean logarithms are
nearest. The samples come from the left half of each photo, and the tests from the right. The peer is kymatio, with the
same three levels, six angles and two orders.
"""

import functools
import statistics
from collections.abc import Callable

import common
import torch
from kymatio.scattering2d.frontend.torch_frontend import ScatteringTorch2D
from torch import Tensor
from torch.nn import functional as F

import qdwt

LEVELS, SIDE = 3, 64
TEXTURES, ZOOMS = ("brick", "grass", "gravel"), (1.0, 0.8, 0.64, 0.5)
SAMPLES = (1, 3, 10)  # for each class


def extractors(side: int) -> dict[str, Callable[[Tensor], Tensor]]:
    peer = ScatteringTorch2D(J=LEVELS, shape=(side, side), L=6)
    return {
        f'"{wavelet}", {mode}': qdwt.nn.Scattering(LEVELS, wavelet, mode=mode)
        for wavelet in ("complex", "compact-complex")
        for mode in ("periodic", "symmetric")
    } | {"kymatio": lambda x: peer(x).flatten(1, 2)}


def textures(half: int, count: int) -> Tensor:
    """Patches (classes, count, 1, SIDE, SIDE) from the left (0) or the right (1) half of each class's photo."""
    classes = []
    for name in TEXTURES:
        for zoom in ZOOMS:
            photo = F.interpolate(common.photo(name), scale_factor=zoom, mode="bicubic", antialias=True)
            x = common.patches([photo.chunk(2, -1)[half]], count, SIDE)
            classes.append((x - x.mean((2, 3), keepdim=True)) / x.std((2, 3), keepdim=True))
    return torch.stack(classes)


def describe(extract: Callable[[Tensor], Tensor], classes: Tensor) -> Tensor:
    """Features (classes, count, paths). Order 0 is left out: the patches have no brightness."""
    return torch.stack([extract(x)[:, 1:].mean((2, 3)).log() for x in classes])


def accuracy(pool: Tensor, tests: Tensor, samples: int, seed: int) -> float:
    """The per cent of `tests` that are classified correctly, given some samples of each class from `pool`."""
    torch.manual_seed(seed)
    means = torch.stack([features[torch.randperm(len(features))[:samples]].mean(0) for features in pool])
    guesses = torch.cdist(tests, means[None]).argmin(-1)
    return 100 * float((guesses == torch.arange(len(tests))[:, None]).float().mean())


def speeds(shape: tuple[int, int, int, int], repeats: int) -> dict[str, str]:
    x = torch.rand(shape)
    jobs = {name: functools.partial(extract, x) for name, extract in extractors(shape[-1]).items()}
    seconds = {name: statistics.median(times) for name, times in common.timings(jobs, repeats).items()}
    return {name: f"{seconds['kymatio'] / time:.1f}× ({1000 * time:.0f} ms)" for name, time in seconds.items()}


@torch.no_grad()
def main() -> None:
    options = common.arguments(__doc__)
    count, seeds, repeats = (1, 2, 1) if options.small else (40, 20, 5)
    shapes = [(2, 1, 32, 32)] if options.small else [(128, 3, 32, 32), (64, 1, 64, 64), (4, 3, 256, 256)]
    torch.manual_seed(0)
    left, right = textures(0, count), textures(1, count)
    rows = []
    for name, extract in extractors(SIDE).items():
        pool, tests = describe(extract, left), describe(extract, right)
        scores = [[accuracy(pool, tests, samples, seed) for seed in range(seeds)] for samples in SAMPLES]
        rows.append([name, *(common.spread(column, 1) for column in scores)])
    common.print_table(["accuracy, %", *(f"from {samples} a class" for samples in SAMPLES)], rows)

    print()
    columns = [speeds(shape, repeats) for shape in shapes]
    header = ["speed against kymatio", *("×".join(map(str, shape)) for shape in shapes)]
    common.print_table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])

    scattering, x = qdwt.nn.Scattering(LEVELS), common.photo("coffee")[..., 40:296, 160:416]
    features = dict(zip(scattering.paths, scattering(x)[0], strict=True))
    panels = {"photo": x, "order 0": features[()]}
    for path in [((1, 1),), ((1, 4),), ((1, 4), (2, 4))]:
        panels[f"path {', '.join(map(str, path))}"] = features[path] / features[path].max()
    common.save_panels(panels, options.output)


if __name__ == "__main__":
    main()
