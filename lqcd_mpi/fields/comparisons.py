"""Whether two things are the same: a result, a checkpoint, an ensemble's members, a repeat.

A difference is given in words, and no difference as None.
"""

import math
import statistics
from collections.abc import Collection, Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple

from lqcd_mpi.doubts import MIXED, Doubt
from lqcd_mpi.fields.provenance import USUAL, Facts, Provenance, Step, in_words

# The parameters of a fixing that are not physics. Any other one is, so a new one is safe at once.
_MAY_BIAS = "copies", "solver", "anneal"
_HARMLESS = "seed name input_checksum tol omega random_start residual beta g2 by smear found_after"
_HARMLESS += " kept_copy"
# Thetas are far apart beyond this factor, unless all are as small as 32 bits can have them.
_FAR_APART, _ROUNDED_THETA = 100, 1e-13
# Above what 32 bits do to a mean over the links, and far below what tells configurations apart.
_SAME_MEAN, _SAME_DIVERGENCE = 1e-7, 1e-5
# The 1 - plaquette that rounding to 32 bits gives to unit links, with a margin.
_LEAST_ROUGHNESS = 1e-13
_UNLIKE_PLAQUETTES = 0.05
# Bounds on how far one configuration's plaquettes differ, and the log of one Lambda's divergence.
PLAQUETTE_MARGIN, DIVERGENCE_MARGIN = 5 * _SAME_MEAN, 2 * _SAME_DIVERGENCE


def _equal(one: Any, other: Any) -> bool:
    are_reals = isinstance(one, float) and isinstance(other, float)
    return math.isclose(one, other, rel_tol=1e-9) if are_reals else one == other


def difference(stored: Facts, wanted: Facts, free: Collection[str] = ()) -> str | None:
    """Describes the first parameter, other than the `free` ones, that is not stored as wanted."""
    for name, value in wanted.items():
        # A switch that an older file does not know was off, and a list of steps empty.
        unsaid = USUAL.get(name, type(value)() if isinstance(value, bool | str) else None)
        found = stored.get(name, unsaid)
        if name not in free and not _equal(found, value):
            if name == "input_checksum":
                return "was made from another input"
            found, value = ("none" if x == "" else x for x in (found, value))
            return f"was made with {name} = {found}, not {value}"
    return None


def result_difference(stored: Provenance, wanted: Facts) -> str | None:
    """Describes how a stored result differs from the wanted fixing.

    Its tolerance may differ, if its theta meets the wanted one.
    """
    step = stored.fixing
    if step.name != "fix" or step is not stored.steps[-1]:
        return "is no result of fix"
    is_precise = step.outcome.get("theta", math.inf) < wanted["tol"]
    return difference(step.parameters, wanted, free=["tol"] if is_precise else [])


def same_history(stored: Provenance, wanted: Provenance) -> bool:
    """Whether two fields have the same steps, inputs and couplings. Steps must record inputs."""

    def decisive(step: Step) -> Facts:
        of_input = {key: x for key, x in step.outcome.items() if key.startswith("input_")}
        return step.as_plain() | of_input

    pairs = zip(map(decisive, stored.steps), map(decisive, wanted.steps), strict=False)
    is_alike = len(stored.steps) == len(wanted.steps) and not any(starmap(difference, pairs))
    return is_alike and stored.couplings.parameters() == wanted.couplings.parameters()


def checkpoint_difference(stored: Facts, wanted: Facts) -> str | None:
    """Describes how a checkpoint differs from the wanted fixing.

    The tolerance and `residual` may differ, and so may the couplings at alpha = 0.
    """
    free = ["tol", "residual", *([] if wanted.get("alpha") else ["beta", "g2"])]
    return difference({**stored, **Step.of_fixing(stored).parameters}, wanted, free)


def physics_of(provenance: Provenance) -> dict[str, Any]:
    """What the members of an ensemble must share. The action's own beta may be unknown."""
    free, couplings = (*_MAY_BIAS, *_HARMLESS.split()), provenance.couplings
    fixed = {
        name: x for name, x in {**USUAL, **provenance.fixing.parameters}.items() if name not in free
    }
    physics = fixed | {"beta": couplings.beta, "g2": couplings.g2, "alpha": provenance.alpha}
    physics["earlier step"] = in_words(provenance.before_fixing) or "none"
    physics["later step"] = provenance.since_fixing or "none"
    own_beta = provenance.source.get("beta")
    return physics | ({"original beta": own_beta} if own_beta else {})


def mixture(one: Facts, other: Facts) -> tuple[str, Any, Any] | None:
    """The first fact in which two configurations' physics differs, with both values, or None."""
    shared = ((name, value, other[name]) for name, value in one.items() if name in other)
    return next((found for found in shared if not _equal(*found[1:])), None)


def biases(fixings: Sequence[Step]) -> Iterator[Doubt]:
    """Doubts about fixings that have the same physics, but differ in ways that may bias a mean."""
    for name in _MAY_BIAS:
        if len(found := {str(s.setting(name)) for s in fixings if s.setting(name) is not None}) > 1:
            cause = f"it mixes {name} = {' and '.join(sorted(found))}, which may bias the mean"
            yield Doubt(MIXED, cause, "fix all in one way")
    thetas = [step.outcome.get("theta") or _ROUNDED_THETA for step in fixings if step.outcome]
    if thetas and max(thetas) > _FAR_APART * max(min(thetas), _ROUNDED_THETA):
        span = f"theta from {min(thetas):.1e} to {max(thetas):.1e}"
        cause = f"it mixes tolerances far apart, with {span}, which may bias the mean"
        yield Doubt(MIXED, cause, "fix the loose ones again")


def unlike_fields(fingerprints: Sequence["Fingerprint"], volume: int) -> Iterator[Doubt]:
    """Doubts an ensemble whose plaquettes lie far apart.

    Files of other codes may not say that they are smeared, or at which beta they were made.
    """
    plaquettes = [statistics.fmean(one.plaquettes) for one in fingerprints]
    if max(plaquettes) - min(plaquettes) > _UNLIKE_PLAQUETTES + 2 / math.sqrt(volume):
        span = f"from {min(plaquettes):.3f} to {max(plaquettes):.3f}"
        cause = f"its plaquettes range {span}, as if some links were smeared, or of another action"
        yield Doubt(MIXED, cause, "measure each kind by itself")


class Fingerprint(NamedTuple):
    """Means that identify links. Unlike a checksum, they survive rounding and other formats.

    plaquettes: of the six planes, which are the same in any gauge.
    traces: of the links in each direction, which tell one copy or Lambda from another.
    divergence: theta_F of each time slice at alpha > 0, which Lambda alone decides in R_xi gauge.
    """

    plaquettes: Sequence[float]
    traces: Sequence[float]
    divergence: Sequence[float]

    def same_configuration(self, other: "Fingerprint") -> bool:
        """Whether the plaquettes agree to rounding, so that the links differ at most in gauge.

        The margin shrinks for smooth links, whose plaquettes both rounding and updates move less.
        """
        roughness = max(1 - statistics.fmean(self.plaquettes), _LEAST_ROUGHNESS)
        return math.dist(self.plaquettes, other.plaquettes) < 4 * _SAME_MEAN * math.sqrt(roughness)

    def same_links(self, other: "Fingerprint") -> bool:
        """Whether the links are the same, up to a global rotation, which no observable sees."""
        return self.same_configuration(other) and math.dist(self.traces, other.traces) < _SAME_MEAN

    def same_lambda(self, other: "Fingerprint") -> bool:
        pairs = zip(self.divergence, other.divergence, strict=False)
        close = (math.isclose(*pair, rel_tol=_SAME_DIVERGENCE) for pair in pairs)
        return bool(self.divergence and other.divergence) and all(close)
