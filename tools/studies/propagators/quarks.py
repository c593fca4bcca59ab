"""The clover quark's propagator and its bilinears, from Landau to Feynman gauge at beta = 6.0."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from environments.commands import table
from lqcd_mpi import Measurement, load, load_results
from lqcd_mpi.analysis.plots import COLOURS, panels
from studies.propagators.study import POINTS, Study

_XIS = 0, 0.5, 1
MOMENTA = "0,0,0,0", "1,1,0,0", "1,1,1,1", "2,2,1,1", "2,2,2,2", "3,3,3,2"
_SCHEMES = {"npr": "RI'/MOM", "npr_smom": "RI/SMOM"}
_NAMES = "Z_q", "Z_S", "Z_P", "Z_V", "Z_A", "Z_T"
_IN_GEV = r"$p\ (\mathrm{GeV})$"


class Ensemble(NamedTuple):
    """So many fields of L^4, and their quark. `mass` is its mass above the critical one."""

    extent: int
    beta: float
    configs: int
    kappa: float
    csw: float
    mass: float
    momenta: Sequence[str]

    def fields(self, study: Study) -> list[Path]:
        return study.fields(self.extent, self.beta, self.configs)

    def plaquette(self, study: Study) -> float:
        return statistics.mean(load(path).plaquette for path in self.fields(study))


COARSE = Ensemble(16, 6.0, 5, kappa=0.1324, csw=1.769, mass=0.078, momenta=MOMENTA)


def measured(study: Study, own: Ensemble, xi: float) -> Measurement:
    name = f"xi{xi}+quarks" if own is COARSE else f"beta{own.beta}-xi{xi}+quarks"
    options = ["--also", "npr", "--kappa", own.kappa, "--csw", own.csw, "--spacing", "wilson"]
    options += [f"--momentum={k}" for k in own.momenta]
    fixing = "--gauge", "rxi", "--xi", xi
    return load_results(study.measured(name, own.fields(study), fixing, *options))[0]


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


def run(study: Study) -> None:
    landau, *others = found = [measured(study, COARSE, xi) for xi in _XIS]
    names = "Z", "M", *(f"{scheme}.{name}" for scheme in _SCHEMES for name in _NAMES)
    momenta = [f"{p:.2f} GeV" for p in landau.physical["quark"]["p"]]
    table(["Landau gauge", *momenta], ([name, *_cells(landau, name)] for name in names))
    for one in others:
        ratios = one.relative_to(landau)
        table([f"xi = {one.alpha:g} over 0", *momenta], ([n, *_cells(ratios, n)] for n in names))
    with panels(study.home / "quark", _IN_GEV, ["$Z(p)$", r"$M(p)\ (\mathrm{GeV})$"]) as all_axes:
        for axes, name in zip(all_axes, "ZM", strict=True):
            _draw(axes, found, "quark", name, is_labelled=name == "Z")
    with panels(
        study.home / "npr", _IN_GEV, [f"${name}$" for name in _NAMES], columns=2
    ) as all_axes:
        for axes, name in zip(all_axes, _NAMES, strict=True):
            for scheme in _SCHEMES:
                _draw(axes, found, scheme, name, is_labelled=axes is all_axes[0])
