"""The paper's appendices: the dual lowpass against a known one, and the joint program."""

import numpy as np
from numpy import pi

from qdwt._extras import require
from qdwt.banks import biorthogonal
from qdwt.banks.geometry import grid
from scripts.paper_figures.drawing import Axes, Figure, canvas, panels, spectra


def spline_pair(n: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """m_0 and m̃_0 of PyWavelets' bior3.5, real (n,): the half-sample delay that they share is taken out."""
    wavelet, w = require("pywt", "paper").Wavelet("bior3.5"), 2 * pi * np.fft.fftfreq(n)
    cosines = np.cos(np.outer(w, np.arange(12) - 5.5)) / np.sqrt(2)
    return cosines @ wavelet.dec_lo, cosines @ wavelet.rec_lo


def taps(m: np.ndarray) -> np.ndarray:
    """The 12 central taps, along each axis, of a filter like those of `spline_pair`."""
    cosines = np.cos(np.outer(np.arange(12) - 5.5, 2 * pi * np.fft.fftfreq(len(m)))) / len(m)
    return cosines @ m if m.ndim == 1 else cosines @ m @ cosines.T


def recover(m0: np.ndarray, truth: np.ndarray, penalty: float | np.ndarray) -> np.ndarray:
    found = biorthogonal.smoothest_dual_lowpass(m0, penalty=penalty, pinned=False).real
    print(f"  relative error {np.linalg.norm(found - truth) / np.linalg.norm(truth):.3f}")
    return found


def comparison(penalty: float | np.ndarray) -> Figure:
    m0, truth = (np.outer(m, m) for m in spline_pair())
    found = recover(m0, truth, penalty)
    images = {"solution": found, "ground truth": truth, "difference": found - truth}
    in_time = {f"{title}, taps": taps(image) for title, image in images.items()}
    return panels({title: np.fft.fftshift(image) for title, image in images.items()} | in_time, 3)


def spline_filters() -> Figure:
    page, (top, bottom) = canvas(2, 1, 4.5, 1.8)
    for ax, title, m in zip((top, bottom), ("LoD", "LoR"), spline_pair(), strict=True):
        ax.stem(np.sqrt(2) * taps(m), basefmt="k")
        ax.set_title(title)
    return page


def plot_spectra(ax: Axes, filters: dict[str, np.ndarray]) -> None:
    for label, m in filters.items():
        ax.plot(np.linspace(-pi, pi, len(m), endpoint=False), np.fft.fftshift(m), label=label)
    ax.set_xlabel("ω")
    ax.legend()


def spline_spectra() -> Figure:
    page, (ax,) = canvas(1, 1, 4.5, 3)
    plot_spectra(ax, dict(zip(("$m_0$", r"$\tilde m_0$"), spline_pair(), strict=True)))
    return page


def recovered_1d() -> Figure:
    page, (top, bottom) = canvas(2, 1, 4.5, 2.2)
    m0, truth = spline_pair()
    filters = {"solution": recover(m0, truth, 1), "ground truth": truth}
    plot_spectra(top, filters)
    for m in filters.values():
        bottom.plot(taps(m), "o-")
    bottom.set_xlabel("tap")
    return page


def recovered_2d() -> Figure:
    return comparison(1)


def recovered_2d_weighted() -> Figure:
    return comparison(600 * np.hypot(*grid((64, 64))) ** 2)


def joint_lowpass() -> Figure:
    duals = biorthogonal.check_ranks(biorthogonal.with_phases(biorthogonal.shearlet_amplitudes((24, 24)))).duals
    found = biorthogonal.joint_lowpass(biorthogonal.null_lowpass(duals))
    print(f"  {found}, gap {found.gap:.0e}")
    return spectra({"$c m_0$": found.lowpass.real, r"$\tilde m_0$": found.dual_lowpass.real}, 2)


FIGURES = (
    spline_filters,
    spline_spectra,
    recovered_1d,
    recovered_2d,
    recovered_2d_weighted,
    joint_lowpass,
)
