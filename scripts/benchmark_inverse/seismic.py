"""Denoising seismic data and filling in its missing traces, by hard thresholding. Time runs along the last axis."""

import functools
import math
from pathlib import Path

import numpy as np

from qdwt import WaveletPrior
from qdwt.banks import ComplexFrame
from scripts.benchmark_inverse import peers
from scripts.benchmark_inverse.search import Results
from scripts.common.tables import print_table

ROUNDS, FIRST_THRESHOLD = 60, 10  # thresholds are in standard deviations of the data
SCALES = {"section": (4, 5), "cube": (3, 4)}  # of the curvelets, of which the better counts


def load(path: Path) -> dict[str, np.ndarray]:
    """The `section` and the `cube` of an .npz file, each with a standard deviation of 1."""
    with np.load(path) as file:
        return {name: file[name] / file[name].std() for name in SCALES}


def our_step(data: np.ndarray) -> peers.Step:
    across = 0 if data.ndim == 3 else None
    wavelet = ComplexFrame(directions=12)
    return peers.ours(WaveletPrior(5, wavelet, level_weights=[1] * 5, sharpness=math.inf, across=across))


def denoising(data: np.ndarray, step: peers.Step, threshold: float) -> float:
    """The noise is as strong as the data."""
    return _snr(step(data + np.random.default_rng(0).standard_normal(data.shape, np.float32), threshold), data)


def missing_traces(data: np.ndarray, step: peers.Step, last_threshold: float) -> float:
    """Half of the traces are known, and are put back after each of a series of falling thresholds."""
    known = np.random.default_rng(0).random((*data.shape[:-1], 1)) < 0.5
    x = known * data
    for threshold in np.geomspace(FIRST_THRESHOLD, last_threshold, ROUNDS).tolist():
        x = np.where(known, data, step(x, threshold))
    return _snr(x, data)


def report(path: Path, results: Results) -> None:
    rows: dict[str, list] = {"curvelets": [], "qdwt": []}
    columns = []
    for name, data in load(path).items():
        theirs = {f"curvelets, {scales} scales": peers.curvelets(data.shape, scales) for scales in SCALES[name]}
        for task, start, factor in ((denoising, 2.0, 1.1), (missing_traces, 0.2, 2.0)):
            columns.append(f"{name}, {task.__name__.replace('_', ' ')}")
            *others, ours = (
                results.best(f"{columns[-1]}/{method}", functools.partial(task, data, step), start, factor)
                for method, step in (theirs | {"qdwt": our_step(data)}).items()
            )
            rows["curvelets"].append(max(others))
            rows["qdwt"].append(ours)
    print_table("SNR, dB (threshold)", columns, rows)


def _snr(x: np.ndarray, clean: np.ndarray) -> float:
    return float(10 * np.log10(np.mean(clean**2) / np.mean((x - clean) ** 2)))
