"""Propagators in GeV, and the static potential, on quenched fields. Run it again to resume."""

import argparse
from pathlib import Path

from studies.propagators import covariant, dressing, landau, potential, quarks
from studies.propagators.study import Study

STUDIES = {"landau": landau.run, "potential": potential.run, "dressing": dressing.run}
STUDIES |= {"covariant": covariant.run, "quarks": quarks.run}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
parser.add_argument("--configs", type=int, help="(default: 20; the potential has 100, quarks 5)")
parser.add_argument("--ranks", type=int, default=2)
parser.add_argument("--work", type=Path, default=Path("work"), help="keeps ensembles and figures")
options = parser.parse_args()
for name in options.only:
    STUDIES[name](Study(options.work, options.configs, options.ranks))
