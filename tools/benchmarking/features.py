"""Every gauge, step and observable, by the command and by the API, on three kinds of lattice."""

import functools
import math
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarking.bench import LARGE, SMALL, TOLERANCE, Bench
from benchmarking.smearing import GLU_SMEARINGS
from benchmarking.tally import Tally, read_bandwidth, tally_of
from environments.commands import command, ensemble, table
from lqcd_mpi import Configuration, InputError, InputWarning, fix, generate, load, measure, save
from lqcd_mpi.api.smearing import smeared
from lqcd_mpi.cli.main import keep_freed_memory
from lqcd_mpi.steps.smear.settings import Smear
from studies.anisotropic import anisotropic_fields

AWKWARD, _ANISOTROPY, _BARE_ANISOTROPY = "18x18x18x36", 3.5, 3.0


class Feature(NamedTuple):
    """A command with its `options`, which are also keywords. `measure` gets links fixed so.

    `glu` are GLU's settings for the same job.
    """

    command: str
    options: dict[str, Any]
    fixing: dict[str, Any] = {}  # noqa: RUF012
    glu: dict[str, Any] | None = None


_LANDAU, _COULOMB = {"gauge": "landau"}, {"gauge": "coulomb"}
_RXI = {"gauge": "rxi", "alpha": 0.3}
FEATURES = {
    "landau": Feature("fix", _LANDAU, glu={"GFTYPE": "LANDAU"}),
    "landau, log": Feature("fix", _LANDAU | {"gluon_field": "log"}),
    "coulomb": Feature("fix", _COULOMB, glu={"GFTYPE": "COULOMB"}),
    "rxi at 0.3": Feature("fix", _RXI),
    "curci-ferrari at 1": Feature("fix", {"gauge": "curci-ferrari", "alpha": 1}),
    "driven at 1": Feature("fix", {"gauge": "driven", "alpha": 1}),
    **{gauge: Feature("fix", {"gauge": gauge}) for gauge in ("mag", "mcg")},
    "ten updates": Feature("generate", {"thermalise": 10}),
    "ape,steps=5": Feature("convert", {"smear": "ape,steps=5"}),
    **{
        step: Feature("convert", {"smear": step}, glu={"MODE": "SMEARING", **keys})
        for step, keys in list(GLU_SMEARINGS.items())[1:]
    },
    "gluon": Feature("measure", {}, _LANDAU),
    **{
        name: Feature("measure", {"also": name}, _LANDAU)
        for name in ("ghost", "spectrum", "vertex", "spatial-lines", "flow")
    },
    "ghost-vertex, one momentum": Feature(
        "measure", {"also": "ghost-vertex", "momenta": ["1,1,1,1"]}, _LANDAU
    ),
    "ghost in rxi, one momentum": Feature(
        "measure", {"also": "ghost", "momenta": ["1,1,1,1"]}, _RXI
    ),
    "a heavy clover quark, one momentum": Feature(
        "measure", {"also": "quark", "kappa": 0.08, "csw": 1.0, "momenta": ["1,1,1,1"]}, _LANDAU
    ),
    **{
        name: Feature("measure", {"also": name}, _COULOMB)
        for name in ("wilson-lines", "polyakov-pairs")
    },
    "defects": Feature("measure", {"also": "defects"}, {"gauge": "mag"}),
}


class Input(NamedTuple):
    """A configuration's file, and what `fix` must be told of it."""

    path: Path
    geometry: dict[str, Any] = {}  # noqa: RUF012


def _flags(options: dict[str, Any]) -> list[str]:
    spelled = {
        "--momentum" if k == "momenta" else f"--{k.replace('_', '-')}": x
        for k, x in options.items()
    }
    return [f"{flag}={x[0] if isinstance(x, list) else x}" for flag, x in spelled.items()]


def _awkward(bench: Bench) -> list[Input]:
    """An open anisotropic field, and a plain one for the features that refuse the first."""
    if not (path := bench.work / f"{AWKWARD}-open.h5").exists():
        links = next(anisotropic_fields(AWKWARD, 6.0, _BARE_ANISOTROPY)).to_numpy()
        links[-1, ..., 3, :, :] = 0
        save(Configuration.from_numpy(links, g2=1.0), path)
    (plain,) = ensemble(bench.work, AWKWARD, 1, ranks=1, thermalise=100)
    return [Input(path, {"anisotropy": _ANISOTROPY}), Input(plain)]


class Trial:
    """One feature on one input. Making it raises an InputError if the feature refuses that."""

    def __init__(self, bench: Bench, feature: Feature, given: Input) -> None:
        self._bench, self._feature, self._path = bench, feature, given.path
        self._options = dict(feature.options)
        if feature.command == "fix":
            self._options |= {"tol": TOLERANCE, **given.geometry}
        if feature.fixing:
            fixed = bench.work / "features" / f"{given.path.parent.name}-{given.path.stem}"
            self._path = fixed / f"{feature.fixing['gauge']}.h5"
            if not self._path.exists():
                result = fix(load(given.path), **feature.fixing, **given.geometry)
                save(result.configuration, self._path)
        field = load(self._path, project=True)
        self.volume, self.api = math.prod(field.lattice), self._by_api(field)

    def _by_api(self, field: Configuration) -> Tally:
        options = self._options
        call = {
            "fix": lambda: fix(field, **options),
            "generate": lambda: next(generate(field.lattice, 6.0, start=field, **options)),
            "convert": lambda: smeared(field, Smear.of_words([options["smear"]], ())),
            "measure": lambda: measure(field, **options),
        }[self._feature.command]
        first = tally_of(call)
        return tally_of(call) if first.seconds < 1 else first

    def by_command(self) -> float:
        name, output = self._feature.command, self._bench.work / "features" / "output"
        shutil.rmtree(output, ignore_errors=True)
        given = ["--start", self._path, "--beta", 6] if name == "generate" else [self._path]
        given += ["--format", "nersc"] if name == "convert" else []
        target = output / "results.json" if name == "measure" else f"{output}/"
        return command(name, *given, *_flags(self._options), "-o", target)

    def by_glu(self) -> float | None:
        if not (self._bench.glu and self._feature.glu):
            return None
        (output := self._bench.work / "glu.nersc").unlink(missing_ok=True)
        return self._bench.glu.run(self._path, output, **self._feature.glu)[0]


def _rows(bench: Bench) -> Iterator[list[object]]:
    small, large = (Input(bench.files(lattice, 1)[0], {}) for lattice in (SMALL, LARGE))
    (hardest, plain), bandwidth = _awkward(bench), read_bandwidth()
    for name, feature in FEATURES.items():
        trial = functools.partial(Trial, bench, feature)
        try:
            awkward, mark = trial(hardest), ""
        except InputError:
            awkward, mark = trial(plain), "*"
        trials = trial(small), (even := trial(large)), awkward
        commands, peer = [one.by_command() for one in trials], even.by_glu()
        times = (f"{one.api.seconds:.3g}, {x:.3g}" for one, x in zip(trials, commands, strict=True))
        dearer = awkward.api.seconds / awkward.volume / (even.api.seconds / even.volume)
        beside = f"{even.api.seconds * bandwidth / even.api.bytes:.1f} of its traffic"
        yield [
            name,
            *times,
            f"{dearer:.1f}{mark}",
            f"1/{peer / commands[1]:.1f} of GLU" if peer else beside,
        ]


def features(bench: Bench) -> None:
    print("Seconds on one core, by the API and by the command. * is periodic and isotropic.")
    keep_freed_memory()
    warnings.simplefilter("ignore", InputWarning)
    table(["", "8^4", "24^4", "18^3 x 36", "a site there, over 24^4", "24^4"], _rows(bench))
