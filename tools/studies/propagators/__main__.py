"""Propagators in GeV, and the static potential, on quenched fields. Run it again to resume."""

import argparse
from pathlib import Path

from studies.propagators import covariant, dressing, landau, potential, quark_checks, quarks
from studies.propagators.study import Study

STUDIES = {"landau": landau.run, "potential": potential.run, "dressing": dressing.run}
STUDIES |= {"covariant": covariant.run, "quarks": quarks.run}
STUDIES |= {"quark-spacings": quark_checks.spacings, "pion": quark_checks.pion}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
parser.add_argument(
    "--configs", type=int, help="(default: 20 for gluons, and 3 to 100 for the rest)"
)
parser.add_argument("--ranks", type=int, default=2)
parser.add_argument("--work", type=Path, default=Path("work"), help="keeps ensembles and figures")
options = parser.parse_args()
for name in options.only:
    STUDIES[name](Study(options.work, options.configs, options.ranks))
