"""Which gauge links are in: the one that is claimed for them, if they bear it out. Collective."""

from collections.abc import Callable
from dataclasses import replace

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import UNFIXED, Facts, Provenance, Step, Stream
from lqcd_mpi.fields.comparisons import difference
from lqcd_mpi.gauges import GAUGES, gauge_from, gauges_with
from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.gauges.stored import Condition
from lqcd_mpi.lattice import TWO_STEPS, Links

# 32-bit files and most codes stay below the first. MILC's default nears the second.
_FIXED_THETA, _LOOSE_THETA = 1e-4, 1e-2


def gauge_of(provenance: Provenance) -> Gauge | None:
    """None for unfixed links, and for a gauge that this release does not know."""
    parameters = {**provenance.fixing.parameters, "alpha": provenance.alpha}
    return gauge_from(parameters) if provenance.gauge in GAUGES else None


def conditions_of(stream: Stream) -> dict[str, Condition]:
    """Of each gauge at Lambda = 0. The stream's windows must allow margins of two steps."""
    gauges = [kind() for kind in GAUGES.values()]
    table = stream.scan(lambda p: {g.name: g.conditions(p.links, None) for g in gauges}, TWO_STEPS)
    return {gauge.name: gauge.overall(table[gauge.name]) for gauge in gauges}


def facts_of(found: dict[str, Condition]) -> dict[str, float]:
    return {key: x for name in found for key, x in GAUGES[name]().facts(found[name]).items()}


def recognised(
    links: Links, provenance: Provenance, said: Facts, warn: Callable[[str], None]
) -> Provenance:
    """With the gauge and theta that the links have. `said` has the user's "gauge" and "alpha"."""
    if provenance.gauge != UNFIXED:
        own = {"gauge": provenance.gauge, "alpha": provenance.alpha}
        if problem := difference(own, said):
            raise InputError(f"it {problem}")
        if provenance.alpha != (then := provenance.fixing.parameters).get("alpha", 0):
            warn(f"fixed at g^2 = {then['g2']:.6g}, so its alpha is now {own['alpha']:g}")
    elif "gauge" in said:
        provenance = provenance.then(Step("fix", {"alpha": 0.0, **said}, version=None))
    else:
        plain = (kind() for name, kind in GAUGES.items() if name not in gauges_with("alpha"))
        if not (found := next((g for g in plain if g.condition(links).theta < _LOOSE_THETA), None)):
            theta = Landau().condition(links).theta
            warn(f"unfixed links, unless --gauge says otherwise (theta_F = {theta:.1e})")
            return provenance
        provenance = provenance.then(Step("fix", found.parameters(), version=None))
    return _confirmed(links, provenance, warn)


def _confirmed(links: Links, provenance: Provenance, warn: Callable[[str], None]) -> Provenance:
    # Links that have been smeared since can no longer bear it out.
    if provenance.since_fixing or not (gauge := gauge_of(provenance)):
        return provenance
    step, name = provenance.fixing, f"{gauge.name} gauge at alpha = {provenance.alpha:g}"
    theta = step.outcome.get("theta") if provenance.alpha else gauge.condition(links).theta
    if theta is None:
        problem = gauge.why_not_in(links, provenance.couplings.g2)
    else:
        problem = None if theta < _LOOSE_THETA else f"theta = {theta:.1e}"
    if problem:
        warn(f"unfixed links, not in {name}: {problem}")
        return replace(provenance, steps=tuple(s for s in provenance.steps if not s.sets_gauge))
    if theta is None:
        return provenance
    if theta > _FIXED_THETA:
        warn(f"only loosely in {name}: theta = {theta:.1e}")
    judged = step._replace(outcome={**step.outcome, "theta": theta})
    return replace(provenance, steps=tuple(judged if s is step else s for s in provenance.steps))
