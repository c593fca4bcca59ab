"""Figures for a paper, from the ensembles' entries in results.json. Needs matplotlib."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lqcd_mpi.gauges import GAUGES
from lqcd_mpi.observables.coupling import running_coupling
from lqcd_mpi.observables.gluon import BY_SLICE, EQUAL_TIME
from lqcd_mpi.observables.kind import UNFIXED
from lqcd_mpi.observables.observer import GHOST, SPECTRUM, WILSON_LINES

Ensemble = Mapping[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^vP<X"
_STYLE: Any = {
    "font.family": "serif",
    "mathtext.fontset": "dejavuserif",
    "font.size": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}
_LABELS = {
    "A0A0": r"$\langle A_0 A_0\rangle(t)$",
    "AiAi": r"$\langle A_i A_i\rangle(t)$",
    "dAdA": r"$\langle \partial A\,\partial A\rangle(t)$",
}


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


def _gauge_label(ensemble: Ensemble) -> str:
    gauge = GAUGES.get(ensemble["gauge"])
    if gauge is None:
        return "unfixed" if ensemble["gauge"] == UNFIXED else "unknown gauge"
    return gauge.label + rf", $\alpha={ensemble['alpha']:g}$" * gauge.takes_alpha


def labels_of(ensembles: Sequence[Ensemble]) -> list[str]:
    """The gauge and alpha, and the path too where those do not tell ensembles apart."""
    labels = list(map(_gauge_label, ensembles))
    return [
        f"{label} ({Path(e['path']).name.replace('$', '')})" if labels.count(label) > 1 else label
        for label, e in zip(labels, ensembles, strict=True)
    ]


def _series(ensembles: Sequence[Ensemble]) -> Iterator[tuple[Ensemble, dict[str, Any]]]:
    looks = zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    for ensemble, label, (colour, marker) in zip(
        ensembles, labels_of(ensembles), looks, strict=False
    ):
        style = {"color": colour, "marker": marker, "label": label, "linestyle": "none"}
        yield ensemble, style | {"markersize": 4, "markerfacecolor": "none", "elinewidth": 0.8}


def plot_correlator(stem: Path, ensembles: Sequence[Ensemble], name: str) -> None:
    with figure(stem, "$t$", _LABELS[name]) as axes:
        for n, (ensemble, style) in enumerate(_series(ensembles)):
            # Displaced a little in t, so that error bars do not hide one another.
            t = np.arange(ensemble["lattice"][3]) + 0.07 * (n - (len(ensembles) - 1) / 2)
            axes.errorbar(t, ensemble[name]["mean"], ensemble[name]["error"], **style)
        axes.locator_params(axis="x", integer=True)
        axes.set_ylim(bottom=None if name == "dAdA" else 0)


def plot_transverse(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    with figure(stem, r"$\hat p$", "$D_T$") as axes:
        for ensemble, style in _series(ensembles):
            p2, values = (ensemble["propagator"][key] for key in ("p2", "transverse"))
            axes.errorbar(np.sqrt(p2), values["mean"], values["error"], **style)
        if any(max(ensemble["propagator"]["transverse"]["mean"]) > 0 for ensemble in ensembles):
            axes.set_yscale("log")


def plot_longitudinal(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    """For ensembles with alpha > 0. In R_xi gauge this is 1."""
    with figure(stem, r"$\hat p$", r"$\hat p^2 D_L/\alpha$") as axes:
        axes.axhline(1, color="grey", linewidth=0.6)
        for ensemble, style in _series(ensembles):
            p2 = np.array(ensemble["propagator"]["p2"][1:])
            values, scale = ensemble["propagator"]["longitudinal"], p2 / ensemble["alpha"]
            error = values["error"] and values["error"][1:] * scale
            axes.errorbar(np.sqrt(p2), values["mean"][1:] * scale, error, **style)
        axes.set_ylim(bottom=0)


def plot_equal_time(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    with figure(stem, r"$|\hat{\mathbf{p}}|$", r"$D(\mathbf{p})$ at equal times") as axes:
        for ensemble, style in _series(ensembles):
            values = ensemble[EQUAL_TIME]
            axes.errorbar(np.sqrt(values["p2"]), values["mean"], values["error"], **style)
        axes.set_ylim(bottom=0)


def plot_by_slice(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    with figure(stem, "$t$", r"$D(\mathbf{p}=0)$ on each slice") as axes:
        for ensemble, style in _series(ensembles):
            values = ensemble[BY_SLICE]
            error = values["error"] and np.array(values["error"])[:, 0]
            axes.errorbar(values["t"], np.array(values["mean"])[:, 0], error, **style)


def plot_ghost(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    with figure(stem, r"$\hat p$", r"$\hat p^2 G$") as axes:
        for ensemble, style in _series(ensembles):
            values, p2 = ensemble[GHOST], np.array(ensemble[GHOST]["p2"])
            axes.errorbar(
                np.sqrt(p2), p2 * values["mean"], values["error"] and p2 * values["error"], **style
            )


def plot_coupling(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    with figure(stem, r"$\hat p$", r"$\alpha_s = g^2\,\hat p^6 D_T\,G^2/4\pi$") as axes:
        for ensemble, style in _series(ensembles):
            p2, coupling = running_coupling(ensemble)
            axes.errorbar(np.sqrt(p2), *coupling, **style)
        axes.set_ylim(bottom=0)


def plot_spectrum(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    with figure(stem, "$n$", r"$\lambda_n$") as axes:
        axes.axhline(0, color="grey", linewidth=0.6)
        for ensemble, style in _series(ensembles):
            values = ensemble[SPECTRUM]
            axes.errorbar(
                np.arange(len(values["mean"])) + 1, values["mean"], values["error"], **style
            )
        axes.locator_params(axis="x", integer=True)


def plot_potential(stem: Path, ensembles: Sequence[Ensemble]) -> None:
    """From the shortest lines: the longer ones are mostly noise."""
    with figure(stem, "$r$", r"$\log W(r,t)/W(r,t+1)$") as axes:
        for ensemble, style in _series(ensembles):
            lines, potential = ensemble[WILSON_LINES], ensemble[WILSON_LINES]["potential"]
            for n, mean in enumerate(potential["mean"][:4]):
                error = potential["error"] and np.array(potential["error"][n], float)
                own: dict[str, Any] = {
                    "marker": _MARKERS[n],
                    "label": f"{style['label']}, $t={n + 1}$",
                }
                axes.errorbar(
                    np.add(lines["r"], 0.06 * n), np.array(mean, float), error, **style | own
                )
        axes.locator_params(axis="x", integer=True)


def plot_histories(stem: Path, groups: Sequence[tuple[str, Sequence[NDArray[np.float64]]]]) -> None:
    """Theta against iteration: one colour for each labelled group of /history tables."""
    with figure(stem, "sweeps or evaluations", r"$\theta$") as axes:
        for (label, histories), colour in zip(groups, itertools.cycle(COLOURS)):
            for n, history in enumerate(histories):
                theta = history[:, 1].clip(min=1e-32)
                axes.semilogy(theta, color=colour, linewidth=0.7, label=None if n else label)


def plot_all(
    directory: Path,
    ensembles: Sequence[Ensemble],
    histories: Sequence[Sequence[NDArray[np.float64]]],
) -> None:
    def having(key: str) -> list[Ensemble]:
        return [ensemble for ensemble in ensembles if key in ensemble]

    figures: dict[str, tuple[Callable[..., None], list[Ensemble]]] = {
        **{name: (functools.partial(plot_correlator, name=name), having(name)) for name in _LABELS},
        "transverse": (plot_transverse, having("propagator")),
        "longitudinal": (plot_longitudinal, [e for e in having("propagator") if e["alpha"]]),
        EQUAL_TIME: (plot_equal_time, having(EQUAL_TIME)),
        BY_SLICE: (plot_by_slice, having(BY_SLICE)),
        GHOST: (plot_ghost, having(GHOST)),
        "coupling": (plot_coupling, [e for e in having(GHOST) if not e["alpha"]]),
        SPECTRUM: (plot_spectrum, having(SPECTRUM)),
        "potential": (plot_potential, having(WILSON_LINES)),
    }
    for name, (plot, some) in figures.items():
        if some:
            plot(directory / name, some)
    if any(histories):
        plot_histories(
            directory / "convergence", list(zip(labels_of(ensembles), histories, strict=True))
        )
