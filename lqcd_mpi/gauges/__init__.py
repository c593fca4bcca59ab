"""Internal: one file a gauge, and the table of them. Only this folder knows their names."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from lqcd_mpi.checks import one_of, real_number
from lqcd_mpi.errors import InputError
from lqcd_mpi.gauges.coulomb import Coulomb
from lqcd_mpi.gauges.driven import Driven
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.gauges.rxi import Rxi

# Unlabelled links are tested against these in order.
GAUGES: dict[str, type[Gauge]] = {gauge.name: gauge for gauge in (Landau, Coulomb, Driven, Rxi)}
DEFAULT_GAUGE = Driven.name
# Names for a gauge at one alpha. Results are stored under the gauge's own name.
ALIASES = {"feynman": (Rxi.name, 1.0)}


def gauge_names() -> list[str]:
    return [*GAUGES, *ALIASES]


def gauges_with(parameter: str) -> list[str]:
    return [name for name, kind in GAUGES.items() if parameter in (f.name for f in fields(kind))]


def gauge_from(options: Mapping[str, Any]) -> Gauge:
    """From a user's word for the "gauge", and any parameters. One that is None is not given."""
    word, alpha = one_of(options["gauge"], "gauge", gauge_names()), options.get("alpha")
    name, implied = ALIASES.get(word, (word, alpha))
    if word in ALIASES and alpha not in (None, implied):
        raise InputError(f"{word} gauge has alpha = {implied:g}: for {alpha:g}, use {name}")
    given = {**options, "alpha": real_number(implied or 0.0, "alpha", zero_allowed=True)}
    given = {key: value for key, value in given.items() if gauges_with(key) and value}
    for key in given:
        if name not in gauges_with(key):
            others = " or ".join(gauges_with(key))
            raise InputError(f"{key} has no meaning in {name} gauge: use {others}")
    return GAUGES[name](**given)
