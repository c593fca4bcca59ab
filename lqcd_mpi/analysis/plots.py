"""Figures for a paper, from the ensembles' entries in results.json. Needs matplotlib."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lqcd_mpi.analysis.jackknife import jackknife
from lqcd_mpi.fields import UNFIXED
from lqcd_mpi.gauges import GAUGES, gauges_with
from lqcd_mpi.observables import OBSERVABLES
from lqcd_mpi.observables.presentation import Entry

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^vP<X"
_POINTS: Any = {"linestyle": "none", "markersize": 4, "markerfacecolor": "none", "elinewidth": 0.8}
_STYLE: Any = {"font.family": "serif", "mathtext.fontset": "dejavuserif", "font.size": 10}
_STYLE |= {"legend.fontsize": 8, "legend.frameon": False}
_STYLE |= {"xtick.direction": "in", "ytick.direction": "in", "xtick.top": True, "ytick.right": True}
_FIGURES = {one.name: one for observable in OBSERVABLES.values() for one in observable.figures}


@contextmanager
def figure(stem: Path, x_label: str, y_label: str) -> Iterator[Axes]:
    """Saved as PDF and PNG, with its legend at the side, clear of the data."""
    with mpl.rc_context(_STYLE):
        canvas = Figure(figsize=(6.2, 3.4), layout="constrained")
        axes = canvas.subplots()
        axes.set(xlabel=x_label, ylabel=y_label)
        yield axes
        if axes.get_legend_handles_labels()[0]:
            canvas.legend(loc="outside right upper")
        for extension in ("pdf", "png"):
            canvas.savefig(f"{stem}.{extension}", dpi=130)


def _gauge_label(ensemble: Entry) -> str:
    gauge = GAUGES.get(ensemble["gauge"])
    if gauge is None:
        return "unfixed" if ensemble["gauge"] == UNFIXED else "unknown gauge"
    return gauge.label + rf", $\alpha={ensemble['alpha']:g}$" * (gauge.name in gauges_with("alpha"))


def labels_of(ensembles: Sequence[Entry]) -> list[str]:
    """The gauge and alpha, and the path too where those do not tell ensembles apart."""
    labels = list(map(_gauge_label, ensembles))
    return [
        f"{label} ({Path(e['path']).name.replace('$', '')})" if labels.count(label) > 1 else label
        for label, e in zip(labels, ensembles, strict=True)
    ]


def plot(stem: Path, ensembles: Sequence[Entry], name: str) -> None:
    """One of the observables' figures, of those ensembles that have anything to show in it."""
    shown = _FIGURES[name]
    having = [entry for entry in ensembles if shown.key in entry and shown.curves(entry)]
    series = [
        (entry, number, label + curve.label, curve)
        for number, (entry, label) in enumerate(zip(having, labels_of(having), strict=True))
        for curve in shown.curves(entry)
    ]
    if not series:
        return
    with figure(stem, shown.x_label, shown.y_label) as axes:
        if shown.level is not None:
            axes.axhline(shown.level, color="grey", linewidth=0.6)
        for n, (entry, number, label, curve) in enumerate(series):
            mean, error = jackknife(np.array(curve.samples), entry["bin_size"], curve.function)
            x = np.array(curve.x)
            if x.dtype.kind == "i":  # Displaced a little, so that no error bar hides another.
                x = x + 0.07 * (n - (len(series) - 1) / 2)
                axes.locator_params(axis="x", integer=True)
            colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[n % len(_MARKERS)]
            axes.errorbar(x, mean, error, label=label, color=colour, marker=marker, **_POINTS)
            if shown.logarithmic and mean.max() > 0:
                axes.set_yscale("log")
        axes.set_ylim(bottom=0 if shown.from_zero else None)


def plot_histories(stem: Path, groups: Sequence[tuple[str, Sequence[np.ndarray]]]) -> None:
    """Theta against iteration: one colour for each labelled group of /history tables."""
    with figure(stem, "sweeps or evaluations", r"$\theta$") as axes:
        for (label, histories), colour in zip(groups, itertools.cycle(COLOURS)):
            for n, history in enumerate(histories):
                theta = history[:, 1].clip(min=1e-32)
                axes.semilogy(theta, color=colour, linewidth=0.7, label=None if n else label)


def plot_all(
    directory: Path, ensembles: Sequence[Entry], histories: Sequence[Sequence[np.ndarray]]
) -> None:
    for name in _FIGURES:
        plot(directory / name, ensembles, name)
    if any(histories):
        groups = list(zip(labels_of(ensembles), histories, strict=True))
        plot_histories(directory / "convergence", groups)
