"""Compressed sensing MRI in sigpy: a fully sampled scan is undersampled, and reconstructed with each prior."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qdwt._extras import require
from qdwt.priors import LearnedPrior, WaveletPrior
from scripts.benchmark_inverse import peers
from scripts.benchmark_inverse.search import Results
from scripts.common.quality import psnr
from scripts.common.tables import print_table

ACCELERATION, CALIBRATION, STEPS = 6, (20, 20), 60
SHARPNESS = 1.2


class Scan:
    """The centred `kspace` and the coil `maps` of an .npz file, both (coils, H, W), scaled to a peak of 1."""

    def __init__(self, path: Path) -> None:
        self.sigpy, self.mri = require("sigpy", "benchmarks"), require("sigpy.mri", "benchmarks")
        with np.load(path) as file:
            kspace, self.maps = file["kspace"], file["maps"]
        full = abs(self.mri.linop.Sense(self.maps).H(kspace))
        self.truth, self.shape = full / full.max(), full.shape
        self.mask = self.mri.poisson(self.shape, ACCELERATION, calib=CALIBRATION, seed=0).real.astype(np.float32)
        self.samples = self.mask * kspace / full.max()
        self.options: dict[str, Any] = {"max_iter": STEPS, "alpha": 1.0, "show_pbar": False}  # the maps have norm 1

    def with_step(self, step: peers.Step, weight: float) -> float:
        operator = self.mri.linop.Sense(self.maps, weights=self.mask)
        app = self.sigpy.app.LinearLeastSquares
        return self._psnr(app(operator, self.samples, proxg=lambda size, x: step(x, size * weight), **self.options))

    def with_its_wavelet(self, weight: float) -> float:
        return self._psnr(self.mri.app.L1WaveletRecon(self.samples, self.maps, weight, self.mask, **self.options))

    def _psnr(self, app: Any) -> float:
        """Of the magnitudes, inside the coil maps."""
        inside = self.maps.any(0)
        return psnr(abs(app.run())[inside], self.truth[inside])


def report(path: Path, results: Results) -> None:
    scan = Scan(path)
    steps = {
        "total variation": (peers.total_variation(), 0.001),
        "undecimated db2": (peers.undecimated(scan.shape, "db2"), 0.002),
        f"undecimated db2, sharpness {SHARPNESS}": (peers.undecimated(scan.shape, "db2", SHARPNESS), 0.004),
        "WaveletPrior": (peers.ours(WaveletPrior()), 0.002),
        f"WaveletPrior, sharpness {SHARPNESS}": (peers.ours(WaveletPrior(sharpness=SHARPNESS)), 0.0035),
        "LearnedPrior": (peers.ours(LearnedPrior()), 0.002),
    }
    methods: dict[str, tuple[Callable, float]] = {"L1WaveletRecon": (scan.with_its_wavelet, 0.002)}
    methods |= {name: (functools.partial(scan.with_step, step), start) for name, (step, start) in steps.items()}
    rows = {name: [results.best(f"mri/{name}", *method)] for name, method in methods.items()}
    print_table("PSNR, dB (weight)", [f"MRI, {ACCELERATION}×"], rows)
