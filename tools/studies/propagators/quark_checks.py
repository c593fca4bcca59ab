"""Clover quarks beside what is known: Z_V and Z_A at two lattice spacings, and the pion's mass."""

import numpy as np

from environments.commands import command, ensemble, table
from lqcd_mpi import load_results
from studies.propagators.one_loop import slopes
from studies.propagators.quarks import COARSE, MOMENTA, Ensemble, measured
from studies.propagators.study import Study

# The volume and the quark's mass are those of the coarse one. c_sw is from ALPHA's fit.
_FINE = Ensemble(20, 6.137, 3, kappa=0.13346, csw=1.652, mass=0.0624, momenta=MOMENTA[4:])
# How far the coupling of one loop is in doubt: the measured Z_q asks for values so far apart.
_DOUBT = 0.1


def _cells(ratio: float, error: float, one_loop: float) -> list[str]:
    """A Z at xi = 1 over that at 0, what one loop gives for it, and the first over the second."""
    whole_error = np.hypot(error, _DOUBT * (one_loop - 1))
    left = f"{ratio / one_loop:.4f} ± {whole_error:.4f}"
    return [f"{ratio:.4f} ± {error:.4f}", f"{one_loop:.4f}", left]


def spacings(study: Study) -> None:
    rows = []
    for own in COARSE, _FINE:
        landau, feynman = (measured(study, own, xi) for xi in (0, 1))
        ratios, momenta = feynman.relative_to(landau), landau.physical["quark"]["p"]
        coupling = 6 / own.beta / own.plaquette(study)
        for n, k in enumerate(own.momenta):
            if k in MOMENTA[2:]:
                for name, slope in slopes(own.extent, [*map(int, k.split(","))], own.mass).items():
                    cells = _cells(
                        ratios.mean(name)[n], ratios.error(name)[n], 1 + coupling * slope
                    )
                    rows.append([name, own.beta, f"{momenta[n]:.2f}", *cells])
    header = "", "beta", "GeV", "xi = 1 over 0", "one loop", "the first over the second"
    table(header, sorted(rows, key=lambda row: row[0]))


def pion(study: Study) -> None:
    fields = ensemble(study.work, "16x16x16x32", study.configs or 10, study.ranks, COARSE.beta)
    results, action = study.home / "pion.json", ("--kappa", COARSE.kappa, "--csw", COARSE.csw)
    command("measure", *fields, "--also", "quark", *action, "-o", results, ranks=study.ranks)
    (found,) = load_results(results)

    def row(first: int) -> list[object]:
        mass = found.estimate(lambda mean: mean("pion_mass")[first : 33 - first].mean())
        return [first, f"{mass.mean:.4f} ± {mass.error:.4f}"]

    table(["from t", "the mean of the pion's effective mass"], map(row, (6, 8, 10, 12)))
