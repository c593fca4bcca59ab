"""Which gauge links are in: the one that is claimed for them, if they bear it out. Collective."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import UNFIXED, Facts, GaugeField, Piece, Provenance, Step, StreamedField
from lqcd_mpi.fields.comparisons import difference
from lqcd_mpi.gauges import GAUGES, gauge_from, gauges_with
from lqcd_mpi.gauges.gauge import Gauge, gluon_field_of
from lqcd_mpi.gauges.gluon_field import LOG, gluon_on
from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.gauges.projecting import Subgroup
from lqcd_mpi.gauges.stored import Condition
from lqcd_mpi.lattice import TWO_STEPS, Columns, Links
from lqcd_mpi.lattice.arithmetic import scale
from lqcd_mpi.lattice.links import hermitian, traces_by_slice

# 32-bit files and most codes stay below the first. MILC's default nears the second.
FIXED_THETA, _LOOSE_THETA = 1e-4, 1e-2
# Links count as fixed with the logarithm if that lowers their theta by this factor.
_PLAINLY_BETTER, _EXACT_THETA = 0.1, 1e-10


def gauge_of(provenance: Provenance) -> Gauge | None:
    """The recorded gauge. None for unfixed links, and for one that this release does not know."""
    parameters = {**provenance.fixing.parameters, "alpha": provenance.alpha}
    return gauge_from(parameters) if provenance.gauge in GAUGES else None


def conditions_of(
    stream: StreamedField, fixed: Provenance | None = None
) -> tuple[dict[str, Condition], float]:
    """Each gauge's condition at Lambda = 0, and the link trace.

    The gauge that was `fixed` has its parameters and geometry from there, and the rest the usual
    ones. The stream's windows must allow margins of two steps.
    """
    cases = {name: (kind(), stream.geometry) for name, kind in GAUGES.items()}
    if fixed and (own := gauge_of(fixed)):
        cases[own.name] = own, stream.geometry.choosing(fixed.fixing.parameters)

    def judge(piece: Piece) -> Columns:
        each = {one.name: one.conditions(piece.links, None, its) for one, its in cases.values()}
        return each | {"traces": traces_by_slice(piece.links)}

    table = stream.scan(judge, TWO_STEPS)
    found = {name: gauge.overall(table[name]) for name, (gauge, _) in cases.items()}
    return found, float(table["traces"].mean())


def subgroup_gauge_of(stream: StreamedField) -> Subgroup | None:
    """The maximal abelian or centre gauge that the links are in. A recorded one goes first."""
    found, _ = conditions_of(stream)
    for name in sorted(GAUGES, key=lambda name: name != stream.provenance.gauge):
        if isinstance(gauge := GAUGES[name](), Subgroup) and found[name].theta < FIXED_THETA:
            return gauge
    return None


def facts_of(found: dict[str, Condition]) -> dict[str, float]:
    return {key: x for name in found for key, x in GAUGES[name]().facts(found[name]).items()}


def recognised(
    stream: StreamedField, provenance: Provenance, said: Facts, warn: Callable[[str], None]
) -> Provenance:
    """The provenance, with the gauge and the theta that the links really have.

    `said` is what the user claims of the gauge and the geometry.
    """
    if provenance.gauge != UNFIXED:
        step, gauge = provenance.fixing, gauge_of(provenance)
        # A fixing that never needed a_t leaves the user free to give it now.
        then = stream.geometry.choosing(step.parameters)
        is_free = gauge and then.is_isotropic and not gauge.feels_spacing_in_time(then)
        free = ["anisotropy"] if is_free else []
        if problem := difference({**step.parameters, "alpha": provenance.alpha}, said, free):
            raise InputError(f"it {problem}")
        if provenance.alpha != step.parameters.get("alpha", 0):
            g2 = step.parameters["g2"]
            warn(f"fixed at g^2 = {g2:.6g}, so its alpha is now {provenance.alpha:g}")
        given = {name: said[name] for name in free if name in said}
        provenance = provenance.with_fixing(step._replace(parameters={**step.parameters, **given}))
    elif "gauge" in said:
        claimed = {"alpha": 0.0, **said}
        if not claimed["alpha"]:
            claimed["gluon_field"] = gluon_field_of(_best_form(gauge_from(said), stream, said)[0])
        provenance = provenance.then(Step("fix", claimed, version=None))
    elif found := _first_below(_LOOSE_THETA, _candidates(said), stream, said):
        provenance = provenance.then(Step("fix", found.described(said), version=None))
    else:
        theta = _theta_of(Landau(), stream, {})
        warn(f"unfixed links, unless --gauge says otherwise (theta_F = {theta:.1e})")
        return provenance
    return _confirmed(stream, provenance, warn)


def gluon_of(field: GaugeField) -> Links:
    """The Hermitian A_mu, by the definition of the gauge that the links are in."""
    with about(field.subject):
        links = field.su3_links()
        stream = StreamedField.of_links(links, field.provenance, field.boundary_label())
        gauge = gauge_of(recognised(stream, field.provenance, {}, warn=lambda _text: None))
    if not (couplings := field.provenance.couplings).g2:
        field.lattice.ranks.warn(f"{field.subject}: g^2 is not known, so this A is g A")
    gluons = [hermitian(gluon_on(link, gluon_field_of(gauge))) for link in links]
    for gluon in gluons:
        scale(gluon, 1 / (2 * couplings.g))
    return gluons


def _theta_of(gauge: Gauge, stream: StreamedField, options: Facts) -> float:
    return gauge.judge(stream, stream.geometry.choosing(options))[0].theta


def _best_form(gauge: Gauge, stream: StreamedField, said: Facts) -> tuple[Gauge, float]:
    """The gauge with the definition of A that suits the links best, unless one is `said`.

    Returns its theta too.
    """
    theta = _theta_of(gauge, stream, said)
    if theta < _EXACT_THETA or "gluon_field" in said or not gauge.takes("gluon_field"):
        return gauge, theta
    other = gauge_from(gauge.parameters() | {"gluon_field": LOG})
    its_theta = _theta_of(other, stream, said)
    return (other, its_theta) if its_theta < _PLAINLY_BETTER * theta else (gauge, theta)


def _first_below(
    theta: float, gauges: Iterable[Gauge], stream: StreamedField, said: Facts
) -> Gauge | None:
    forms = (_best_form(gauge, stream, said) for gauge in gauges)
    return next((gauge for gauge, its_theta in forms if its_theta < theta), None)


def _candidates(said: Facts) -> Iterator[Gauge]:
    """The gauges that can be recognised without a Lambda, and that take the options given."""
    for name in GAUGES:
        if name not in gauges_with("alpha"):
            with contextlib.suppress(InputError):
                yield gauge_from({**said, "gauge": name, "alpha": None})


def _why_not_in(gauge: Gauge, stream: StreamedField, provenance: Provenance) -> str | None:
    """Evidence against a gauge at alpha > 0, for links that come without their Lambda."""
    if not (g2 := provenance.couplings.g2):
        raise InputError("alpha > 0 needs g^2, which it does not have: give --beta or --g2")
    # Landau gauge is left to `why_not_in`, since a small alpha comes near it.
    others = (other for other in _candidates({}) if not isinstance(other, Landau))
    if other := _first_below(FIXED_THETA, others, stream, {}):
        return f"they are in {other.name} gauge"
    return gauge.why_not_in(stream, g2, stream.geometry.choosing(provenance.fixing.parameters))


def _confirmed(
    stream: StreamedField, provenance: Provenance, warn: Callable[[str], None]
) -> Provenance:
    # Links that have been smeared since can no longer bear it out.
    if provenance.since_fixing or not (gauge := gauge_of(provenance)):
        return provenance
    step, name = provenance.fixing, f"{gauge.name} gauge at alpha = {provenance.alpha:g}"
    theta = (
        step.outcome.get("theta") if provenance.alpha else _theta_of(gauge, stream, step.parameters)
    )
    if theta is None:
        problem = _why_not_in(gauge, stream, provenance)
    else:
        problem = None if theta < _LOOSE_THETA else f"theta = {theta:.1e}"
    if problem:
        warn(f"unfixed links, not in {name}: {problem}")
        return replace(provenance, steps=tuple(s for s in provenance.steps if not s.sets_gauge))
    if theta is None:
        return provenance
    return provenance.with_fixing(step._replace(outcome={**step.outcome, "theta": theta}))
