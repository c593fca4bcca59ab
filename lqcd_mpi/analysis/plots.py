"""Figures for a paper, from the ensembles' entries in results.json. Needs matplotlib."""

import io
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lqcd_mpi.analysis.entries import PHYSICAL, RELATIVE, ratios_in
from lqcd_mpi.analysis.tables import shown_rows
from lqcd_mpi.analysis.units import unit_of
from lqcd_mpi.fields import UNFIXED
from lqcd_mpi.gauges import GAUGES, gauges_with
from lqcd_mpi.gauges.gluon_field import LOG
from lqcd_mpi.observables import figures, table_specs
from lqcd_mpi.observables.presentation import MOMENTUM, Entry, Quantity
from lqcd_mpi.observables.presentation import Figure as FigureSpec

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS, _MANY_POINTS = "osD^vP<X", 60
_POINTS: Any = {"linestyle": "none", "markersize": 4, "elinewidth": 0.8}
_FILLS, _DOTS_AN_INCH = ("none", "full", "left", "bottom", "right", "top"), 130
_STYLE: Any = {"font.family": "serif", "mathtext.fontset": "dejavuserif", "font.size": 10}
_STYLE |= {"legend.fontsize": 8, "legend.frameon": False}
_STYLE |= {"xtick.direction": "in", "ytick.direction": "in", "xtick.top": True, "ytick.right": True}
_EXTENSIONS, _CREATOR, _CONVERGENCE = ("pdf", "png"), "lqcd_mpi figure", "convergence"


class Canvas(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows this, even if it has not set matplotlib up."""
        with mpl.rc_context(_STYLE):
            self.savefig(image := io.BytesIO(), format="png", dpi=_DOTS_AN_INCH)
        return image.getvalue()


@contextmanager
def panels(
    stem: Path | None, x_label: str, y_labels: Sequence[str], columns: int = 1
) -> Iterator[list[Axes]]:
    """Gives the axes of panels that stand one above another, and then saves a PDF and a PNG.

    The legend is at the side, clear of the data. With no `stem` nothing is saved.
    """
    with mpl.rc_context(_STYLE):
        rows = len(y_labels) // columns
        canvas = Canvas(figsize=(4.2 + 2 * columns, 1.8 + 1.6 * rows), layout="constrained")
        each = [*canvas.subplots(rows, columns, sharex=True, squeeze=False).flat]
        for axes, label in zip(each, y_labels, strict=True):
            axes.set_ylabel(label)
        for axes in each[-columns:]:
            axes.set_xlabel(x_label)
        yield each
        if any(axes.get_legend_handles_labels()[0] for axes in each):
            canvas.legend(loc="outside right upper")
        for extension in _EXTENSIONS if stem else ():
            canvas.savefig(f"{stem}.{extension}", dpi=_DOTS_AN_INCH, metadata={"Creator": _CREATOR})


@contextmanager
def figure(stem: Path | None, x_label: str, y_label: str) -> Iterator[Axes]:
    with panels(stem, x_label, [y_label]) as (axes,):
        yield axes


def _gauge_label(ensemble: Entry) -> str:
    gauge = GAUGES.get(ensemble["gauge"])
    if gauge is None:
        return "unfixed" if ensemble["gauge"] == UNFIXED else "unknown gauge"
    label = f"{gauge.label}, log" if ensemble["gluon_field"] == LOG else gauge.label
    if gauge.name in gauges_with("alpha"):
        return rf"{label}, $\alpha={ensemble['alpha']:g}$"
    return label


def _lattice_label(ensemble: Entry) -> str:
    sides = (
        f"{n}^{count}".removesuffix("^1") for n, count in Counter[int](ensemble["lattice"]).items()
    )
    label = "$" + r"\times".join(sides) + "$"
    return rf"{label}, $\beta={ensemble['beta']}$" if ensemble["beta"] else label


def _path_label(ensemble: Entry) -> str:
    return Path(ensemble["path"]).name.replace("$", "")


def labels_of(ensembles: Sequence[Entry]) -> list[str]:
    """A legend label for each ensemble: its gauge and alpha.

    The lattice and beta, and then the path, are added if they tell ensembles apart.
    """
    labels = list(map(_gauge_label, ensembles))
    for more in (_lattice_label, _path_label):
        if len(set(labels)) < len(ensembles):
            longer = [f"{label}, {more(e)}" for label, e in zip(labels, ensembles, strict=True)]
            labels = longer if len(set(longer)) > len(set(labels)) else labels
    return labels


def axis_label(quantities: Sequence[Quantity], is_physical: bool) -> str:
    """The label of an axis for quantities of one dimension, with the unit or a power of a."""
    symbol, first = ",\\ ".join(one.symbol for one in quantities), quantities[0]
    unit, power = unit_of(first) if is_physical else ("a", abs(first.dimension))
    raised = "" if power == 1 else f"^{{{power}}}"
    if not power:
        return f"${symbol}$"
    if is_physical:
        return rf"${symbol}\ (\mathrm{{{unit}}}{raised})$"
    return rf"$a{raised}\,{symbol}$" if first.dimension > 0 else f"${symbol}/a{raised}$"


def curves_of(entry: Entry, shown: FigureSpec) -> dict[str, np.ndarray]:
    """An ensemble's curves in a figure, each as x, y and y's error, by the end of its label."""
    spec, curves = table_specs(entry)[shown.key], defaultdict[str, list[Any]](list)
    for own, row in shown_rows(entry, spec) if shown.key in entry else ():
        for name in (name for name in shown.ys if shown.shown(own) and row.get(name) is not None):
            label = f", ${spec.quantities[name].symbol}$" if len(shown.ys) > 1 else ""
            if shown.series:
                label += f", ${shown.series[1]}={own[shown.series[0]]}$"
            curves[label].append(
                (
                    row.get(shown.x, 0) ** (0.5 if shown.x == "p2" else 1),
                    row[name],
                    row[f"{name}_error"] or 0,
                )
            )
    return {label: np.transpose(points) for label, points in curves.items()}


def _style_of(ensemble: int, curve: int, is_alone: bool) -> dict[str, Any]:
    """An ensemble has its colour and marker in all figures, and its curves differ in their fill.

    Only a single ensemble gives each curve a colour.
    """
    n, fill = (curve, 0) if is_alone else (ensemble, curve)
    look = {"color": COLOURS[n % len(COLOURS)], "marker": _MARKERS[n % len(_MARKERS)]}
    return _POINTS | look | {"fillstyle": _FILLS[fill % len(_FILLS)]}


def plot(
    stem: Path | None, ensembles: Sequence[Entry], name: str, are_ratios: bool = False
) -> Figure | None:
    """Draws the figure of this name, for those ensembles that have anything to show in it."""
    shown, labels = figures(*ensembles)[name], labels_of(ensembles)
    entries = ratios_in(ensembles) if are_ratios else ensembles
    series = [
        (labels[n] + end, xy, _style_of(n, curve, len(entries) == 1))
        for n, entry in enumerate(entries)
        for curve, (end, xy) in enumerate(curves_of(entry, shown).items())
    ]
    if not series:
        return None
    is_physical = any(PHYSICAL in entry for entry in entries)
    quantities = table_specs(*entries)[shown.key].quantities | {"p2": MOMENTUM}
    x_label = axis_label([quantities[shown.x]], is_physical) if shown.x else ""
    ys = [quantities[n] for n in shown.ys]
    if are_ratios:
        ys = [Quantity(rf"({y.symbol})\,/\,({y.symbol})_\mathrm{{ref}}") for y in ys]
        shown = shown._replace(level=1, from_zero=False, logarithmic=False)
    with figure(stem, x_label, axis_label(ys, is_physical)) as axes:
        if shown.level is not None:
            axes.axhline(shown.level, color="grey", linewidth=0.6)
        for n, (label, (x, mean, error), style) in enumerate(series):
            if (x == x.round()).all():  # Displaced a little, so that no error bar hides another.
                x = x + 0.07 * (n - (len(series) - 1) / 2)
                axes.locator_params(axis="x", integer=True)
            style |= {"markersize": 2} if len(x) > _MANY_POINTS else {}
            axes.errorbar(x, mean, error if error.any() else None, label=label, **style)
        if shown.logarithmic and max(xy[1].max() for _, xy, _ in series) > 0:
            axes.set_yscale("log")
        if not shown.x:
            axes.set_xticks([])
        axes.set_ylim(bottom=0 if shown.from_zero else None)
    return cast(Figure, axes.figure)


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
    """Draws all figures. It first removes our earlier ones from the directory, and no others."""
    drawn = {name: (name, False) for name in figures(*ensembles)}
    drawn |= {f"{name}_{RELATIVE}": (name, True) for name in drawn}
    for name, extension in itertools.product([*drawn, _CONVERGENCE], _EXTENSIONS):
        path = directory / f"{name}.{extension}"
        if path.is_file() and _CREATOR.encode() in path.read_bytes():
            path.unlink()
    for stem, (name, are_ratios) in drawn.items():
        plot(directory / stem, ensembles, name, are_ratios)
    if any(histories):
        groups = list(zip(labels_of(ensembles), histories, strict=True))
        plot_histories(directory / _CONVERGENCE, groups)
