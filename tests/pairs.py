"""Cases in which every two features meet, drawn from the package's own tables."""

import itertools
import random

from lqcd_mpi.gauges import gauge_names
from lqcd_mpi.io.catalogue import FORMATS, TRANSFORM_FORMATS
from lqcd_mpi.observables import on_request
from lqcd_mpi.steps.smear import SMEARINGS

# The first value of each is the plain one.
FEATURES = {
    "gauge": gauge_names(),
    "boundary": ["periodic", "open"],
    "input": [*FORMATS, "gzip", "symlink"],
    "smear_first": [None, *SMEARINGS],
    "fix": [
        None,
        *("--copies 2", "--anneal 3", "--solver relax", "--real-sector", "--residual"),
        *("--anisotropy 1.5", "--axis x", "--g2 1.25", "--gluon-field log"),
    ],
    "output": [*FORMATS],
    "transform": [None, *TRANSFORM_FORMATS],
    "smear_later": [None, *SMEARINGS],
    "also": [None, *(name for name in on_request() if name != "quark"), "modes"],  # npr has it.
    "measure": [
        None,
        *("--cylinder", "--cone 40", "--h4", "--time-apart", "--bin-size 2", "--spacing wilson"),
        "--spacing 0.1fm --renormalise 3GeV",
    ],
}
_ON_DIVERGENCE = {"landau", "rxi", "feynman"}
_COVARIANT = _ON_DIVERGENCE | {"curci-ferrari"}
# The gauges that a feature needs, as the manual has them.
_GAUGES = {
    **dict.fromkeys(["--residual", "--axis x", "wilson_lines", "polyakov_pairs"], ("coulomb",)),
    **dict.fromkeys(["ghost_vertex", "vertex"], _COVARIANT),
    "ghost": _COVARIANT | {"coulomb"},
    "--anisotropy 1.5": _COVARIANT | {"coulomb"},
    "--gluon-field log": _ON_DIVERGENCE | {"coulomb"},
    "npr": _COVARIANT | {"driven"},
    "spectrum": {"landau", "coulomb"},
    "defects": {"mag", "mcg"},
    "modes": _COVARIANT | {"coulomb", "driven"},
}


def coupling_of(case):
    """g^2. Relaxation does not reach Feynman gauge at g^2 = 1, which is no fault of any pair."""
    is_slow = (case["gauge"], case.get("fix")) == ("feynman", "--solver relax")
    return 0.25 if is_slow else 1.25 if case.get("fix") == "--g2 1.25" else 1


def is_refused(case):
    """Whether the manual says so. It may lack any feature but the gauge."""
    gauge, fix, also, measure = (case.get(key) for key in ("gauge", "fix", "also", "measure"))
    is_open, is_anisotropic = case.get("boundary") == "open", fix == "--anisotropy 1.5"
    has_gluon = gauge not in ("mag", "mcg")
    has_hdf5 = case.get("output", "hdf5") == "hdf5" or not case.get("transform")
    return any(
        [
            any(gauge not in _GAUGES.get(feature, [gauge]) for feature in (fix, also)),
            is_open and (gauge == "driven" or fix in ("--real-sector", "--axis x")),
            is_open and also not in (None, "spectrum", "flow", "spatial_lines"),
            case.get("smear_later") and also in ("ghost", "ghost_vertex", "spectrum", "defects"),
            is_anisotropic and also in ("flow", "vertex", "ghost_vertex", "npr"),
            is_anisotropic and measure == "--spacing wilson",
            fix == "--axis x" and also == "polyakov_pairs",
            coupling_of(case) != 1 and measure == "--spacing wilson",
            measure == "--h4" and has_gluon and (gauge == "coulomb" or is_anisotropic),
            gauge == "curci-ferrari" and also in ("ghost", "ghost_vertex") and not has_hdf5,
            "renormalise" in str(measure) and (is_open or not has_gluon),
        ]
    )


def _pairs_of(case):
    return set(itertools.combinations([(key, case[key]) for key in FEATURES if key in case], 2))


def _completed(case, unmet, rng):
    """Adds the features that it lacks, each so that as many new pairs meet as can."""
    for key in rng.sample([key for key in FEATURES if key not in case], len(FEATURES) - len(case)):
        options = [case | {key: value} for value in rng.sample(FEATURES[key], len(FEATURES[key]))]
        case = max(options, key=lambda one: (not is_refused(one), len(_pairs_of(one) & unmet)))
    return case


def cases(seed):
    """A pair that can work meets in a case that does. Any other meets in one that is refused."""
    rng, values = random.Random(seed), [[(key, x) for x in FEATURES[key]] for key in FEATURES]
    pairs = [pair for two in itertools.combinations(values, 2) for pair in itertools.product(*two)]
    rng.shuffle(pairs)
    unmet, plain = set(pairs), {key: FEATURES[key][0] for key in FEATURES}
    for pair in (pair for pair in pairs if pair in unmet):
        starts = [{"gauge": gauge} | dict(pair) for gauge in FEATURES["gauge"]]
        if possible := [start for start in starts if not is_refused(start)]:
            tries = (_completed(rng.choice(possible), unmet, rng) for _ in range(4))
            case = max(tries, key=lambda one: (not is_refused(one), len(_pairs_of(one) & unmet)))
            unmet -= _pairs_of(case)
            yield case
        else:
            yield plain | starts[0]
