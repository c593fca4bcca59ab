"""The clover quark's propagator and its bilinears, from Landau to Feynman gauge at beta = 6.0."""

from typing import Any

import numpy as np

from environments.commands import table
from lqcd_mpi import Measurement, load_results
from lqcd_mpi.analysis.plots import COLOURS, panels
from studies.propagators.one_loop import slopes
from studies.propagators.study import POINTS, Study

_XIS, _CONFIGS, _KAPPA = (0, 0.5, 1), 5, 0.1324
_MOMENTA = "0,0,0,0", "1,1,0,0", "1,1,1,1", "2,2,1,1", "2,2,2,2", "3,3,3,2"
# The quark's mass above the critical one, and g^2 over the plaquette.
_MASS, _BOOSTED_COUPLING = 0.078, 1 / 0.594
_SCHEMES = {"npr": "RI'/MOM", "npr_smom": "RI/SMOM"}
_NAMES = "Z_q", "Z_S", "Z_P", "Z_V", "Z_A", "Z_T"
_IN_GEV = r"$p\ (\mathrm{GeV})$"


def _measured(study: Study, xi: float) -> Measurement:
    fields, fixing = study.fields(16, 6.0, _CONFIGS), ("--gauge", "rxi", "--xi", xi)
    options = "--also", "npr", "--kappa", _KAPPA, "--csw", 1.769, "--spacing", "wilson"
    momenta = (f"--momentum={k}" for k in _MOMENTA)
    return load_results(study.measured(f"xi{xi}+quarks", fields, fixing, *options, *momenta))[0]


def _draw(axes: Any, found: list[Measurement], key: str, name: str, is_labelled: bool) -> None:
    """RI/SMOM has filled markers."""
    for n, one in enumerate(found):
        own = one.physical[key]
        # Bilinears have no use for momenta of the size of the quark's mass.
        p, kept = np.array(own["p"]), slice(0 if key == "quark" else 2, None)
        style = POINTS | {"color": COLOURS[n], "marker": "osD"[n]}
        style |= {"markerfacecolor": COLOURS[n]} if key == "npr_smom" else {}
        label = ", ".join(filter(None, [rf"$\xi={one.alpha:g}$", _SCHEMES.get(key)]))
        values = (own[name][part][kept] for part in ("mean", "error"))
        axes.errorbar(
            p[kept] + 0.04 * (n - 1), *values, label=label if is_labelled else None, **style
        )


def _cells(found: Measurement, name: str) -> list[str]:
    pairs = zip(found.mean(name), found.error(name), strict=True)
    return [f"{mean:.4f} ± {error:.4f}" for mean, error in pairs]


def _one_loop_table() -> None:
    """A second lattice has half the spacing, at the same momenta, mass and volume."""
    for extent in 16, 32:
        each = [
            slopes(extent, [*map(int, k.split(","))], _MASS * 16 / extent) for k in _MOMENTA[2:]
        ]
        rows = ([n, *(f"{1 + _BOOSTED_COUPLING * x[n]:.4f}" for x in each)] for n in each[0])
        table([f"xi = 1 over 0 at one loop, {extent}^4", *_MOMENTA[2:]], rows)


def run(study: Study) -> None:
    landau, *others = found = [_measured(study, xi) for xi in _XIS]
    names = "Z", "M", *(f"{scheme}.{name}" for scheme in _SCHEMES for name in _NAMES)
    momenta = [f"{p:.2f} GeV" for p in landau.physical["quark"]["p"]]
    table(["Landau gauge", *momenta], ([name, *_cells(landau, name)] for name in names))
    for one in others:
        ratios = one.relative_to(landau)
        table([f"xi = {one.alpha:g} over 0", *momenta], ([n, *_cells(ratios, n)] for n in names))
    _one_loop_table()
    print("The pion's effective mass:", *_cells(landau, "pion_mass")[5:9], sep="\n")
    with panels(study.home / "quark", _IN_GEV, ["$Z(p)$", r"$M(p)\ (\mathrm{GeV})$"]) as all_axes:
        for axes, name in zip(all_axes, "ZM", strict=True):
            _draw(axes, found, "quark", name, is_labelled=name == "Z")
    with panels(
        study.home / "npr", _IN_GEV, [f"${name}$" for name in _NAMES], columns=2
    ) as all_axes:
        for axes, name in zip(all_axes, _NAMES, strict=True):
            for scheme in _SCHEMES:
                _draw(axes, found, scheme, name, is_labelled=axes is all_axes[0])
