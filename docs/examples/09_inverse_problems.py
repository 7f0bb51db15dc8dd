"""How much do the priors gain over an orthogonal wavelet in compressed sensing and inpainting?

The measurements are simulated from a photo, with noise: about a fifth of its Fourier coefficients, as in MRI, or
30% of its pixels. FISTA restores it with each prior, at the best of a few weights.
"""

import functools
from collections.abc import Callable

import common
import pywt
import torch
from torch import Tensor

import qdwt

Step = Callable[..., Tensor]  # as `WaveletPrior.prox`
Projection = Callable[[Tensor], Tensor]  # onto what is measured

NOISE = 0.01
WEIGHTS = (0.002, 0.005, 0.012, 0.03, 0.07)


def db4(x: Tensor, gamma: float) -> Tensor:
    """Soft thresholding in an orthogonal wavelet basis, as in most toolboxes."""
    low, *levels = pywt.wavedec2(x.numpy(), "db4", "periodization", level=4)
    levels = [[band - band.clip(-gamma, gamma) for band in bands] for bands in levels]
    return torch.from_numpy(pywt.waverec2([low, *levels], "db4", "periodization"))


def fourier_samples(side: int) -> Projection:
    """Low frequencies are the likeliest. Each comes with its opposite, so that the image stays real."""
    frequency = torch.fft.fftfreq(side)
    mask = torch.rand(side, side) < 1 / (1 + (frequency[:, None] ** 2 + frequency**2) / 0.1**2)
    mask = mask | mask.flip(0, 1).roll((1, 1), (0, 1))
    return lambda x: torch.fft.ifft2(mask * torch.fft.fft2(x)).real


def pixel_samples(side: int) -> Projection:
    mask = torch.rand(side, side) < 0.3
    return lambda x: mask * x


def fista(measured: Tensor, project: Projection, step: Step, weight: float, iterations: int) -> Tensor:
    grey = torch.full_like(measured, 0.5)
    x = ahead = measured + grey - project(grey)  # a better start than zeros in the gaps
    for k in range(iterations):
        x, previous = step(ahead - project(ahead) + measured, gamma=weight), x
        ahead = x + k / (k + 3) * (x - previous)
    return x


def main() -> None:
    options = common.arguments(__doc__)
    weights, iterations = (WEIGHTS[3:4], 40) if options.small else (WEIGHTS, 100)
    torch.manual_seed(0)
    clean = common.photo("astronaut")[0, 0, 24:216, 128:320]
    steps = {"db4": db4, "WaveletPrior": qdwt.WaveletPrior().prox, "LearnedPrior": qdwt.LearnedPrior().prox}
    rows, panels = [], {}
    for task, make in {"Fourier samples": fourier_samples, "30% of pixels": pixel_samples}.items():
        project, score = make(len(clean)), functools.partial(common.psnr, clean=clean)
        measured = project(clean + NOISE * torch.randn_like(clean))
        results = {"input": measured}
        for name, step in steps.items():
            results[name] = max((fista(measured, project, step, weight, iterations) for weight in weights), key=score)
        rows.append([task, *(f"{score(x):.2f}" for x in results.values())])
        panels[f"simulated: {task}"] = measured
        panels |= {f"{name}, {score(results[name]):.1f} dB": results[name] for name in steps}
    common.print_table(["PSNR, dB", "input", *steps], rows)
    common.save_panels(panels, options.output, columns=4)


if __name__ == "__main__":
    main()
