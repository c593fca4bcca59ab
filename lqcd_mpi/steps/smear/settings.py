"""The smearings that a user asks for, one after another."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np

from lqcd_mpi.checks import one_of, plain_word, real_number, spelled_number, whole_number
from lqcd_mpi.doubts import UNSTABLE, Doubt, Kinds, allowed_kinds
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import Facts, Provenance, Step
from lqcd_mpi.fields.provenance import in_words
from lqcd_mpi.lattice import SU3, Field, Links
from lqcd_mpi.lattice.links import empty_links
from lqcd_mpi.settings import setting
from lqcd_mpi.steps.smear import SMEARINGS
from lqcd_mpi.steps.smear.smearing import Smearing

# At beta = 6 the plaquette begins to fall once the shortest waves have grown 4 to 10 times. A step
# or two beyond the stable range, as some actions take, stays below this.
_MOST_GROWTH = 2.9
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def _checked(value: Any, name: str, kind: Any) -> Any:
    if choices := get_args(kind):
        return one_of(value, name, choices)
    if kind is bool:
        if value not in (False, True):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return bool(value)
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} needs a number" + ("" if value is True else f", not {value!r}"))
    if kind is int:
        return whole_number(float(value), name, 1)
    return real_number(float(value), name, zero_allowed=True)


def smearing_from(word: str, given: Mapping[str, Any]) -> Smearing:
    kind = SMEARINGS[one_of(word, "the smearing", SMEARINGS)]
    types = {field.name: field.type for field in fields(kind)}
    with about(kind.name):
        named = {one_of(key, "a parameter", types): value for key, value in given.items()}
        smearing = kind(**{name: _checked(x, name, types[name]) for name, x in named.items()})
        if idle := [name for name in named if name not in smearing.parameters()]:
            raise InputError(f"{idle[0]} has no meaning with the other parameters: leave it out")
    return smearing


def named_parameters(text: str) -> tuple[str, dict[str, Any]]:
    """Splits "stout,rho=0.1,spatial" into a name and parameters. One with no value is true."""
    name, *parts = re.split(r"[\s,;:]+", re.sub(r"\s*=\s*", "=", text).strip(" ,;:"))
    given: dict[str, Any] = {}
    for key, has_value, word in (part.partition("=") for part in parts):
        if plain_word(key) in map(plain_word, given):
            raise InputError(f"{text!r} gives {key} twice")
        given[key] = _TRUTHS.get(word.lower(), word) if has_value else True
        if (number := spelled_number(word)) is not None:
            given[key] = float(number)
    return name, given


def _checked_steps(steps: str | Sequence[str], name: str) -> tuple[str, ...]:
    words = (steps,) if isinstance(steps, str) else tuple(steps or ())
    if not all(isinstance(word, str) for word in words):
        raise InputError(f'{name} takes texts such as "stout,rho=0.1,steps=4", not {steps!r}')
    return words


def smear_setting(when: str) -> Any:
    """Declares the setting `smear`, whose value `Smear.of_words` takes."""
    kinds = f"{', '.join(SMEARINGS)}, with any parameters, as in stout,rho=0.1,steps=4,spatial"
    return setting(
        (),
        f"smear {when}, by {kinds}",
        details="A list gives several steps. `smear` has the parameters.",
        keyword="smear",
        check=_checked_steps,
        metavar="STEP",
        is_repeatable=True,
    )


def smearings_in(provenance: Provenance) -> list[Smearing]:
    return [smearing_from(s.name, s.parameters) for s in provenance.steps if s.name in SMEARINGS]


def ready_to_smear(links: Links) -> list[Field]:
    """A copy of links in SU(3), as `Smear.sweep` takes it. Collective."""
    return [link.copy(kind=SU3) for link in links]


@dataclass(frozen=True)
class Smear:
    """A sequence of `smearings`; false if it is empty.

    `allowed` are the doubts that the user accepts.
    """

    smearings: tuple[Smearing, ...] = ()
    allowed: frozenset[str] = dataclasses.field(default=frozenset(), repr=False)

    @staticmethod
    def checked(wishes: Iterable[tuple[str, Mapping[str, Any]]], allow: Kinds = ()) -> "Smear":
        smear = Smear(tuple(itertools.starmap(smearing_from, wishes)), allowed_kinds(allow))
        smear.check_stable_after(Provenance())
        return smear

    @staticmethod
    def of_words(steps: Iterable[str], allow: Kinds) -> "Smear":
        return Smear.checked(map(named_parameters, steps), allow)

    def check_stable_after(self, thin: Provenance) -> None:
        """Refuses steps that would roughen the field, counting those that it has had already."""
        worst = max(self.smearings, key=lambda one: one.growth, default=None)
        if worst and worst.growth > 1:
            every = *smearings_in(thin), *self.smearings
            if math.prod(one.growth for one in every) > _MOST_GROWTH:
                cause = f"{self} would make the shortest waves grow, and so roughen the field"
                remedy = f"use {worst.name} with {worst.stable_range}"
                Doubt(UNSTABLE, cause, remedy).refuse_unless(self.allowed)

    def __bool__(self) -> bool:
        return bool(self.smearings)

    def __str__(self) -> str:
        return in_words(self.after(Provenance(), {}).steps)

    @property
    def sweeps(self) -> int:
        return sum(one.sweeps for one in self.smearings)

    @property
    def reach_in_time(self) -> int:
        return sum(one.sweeps * one.reach for one in self.smearings if not one.spatial)

    @property
    def bytes_per_site(self) -> int:
        return max((one.bytes_per_site for one in self.smearings), default=0)

    def after(self, thin: Provenance, origin: Facts) -> Provenance:
        """The provenance after smearing.

        The first step records the `origin`, which identifies the thin links.
        """
        own = enumerate(self.smearings)
        return thin.then(*(Step(one.name, one.parameters(), {} if n else origin) for n, one in own))

    def origin_in(self, smeared: Provenance) -> Facts:
        return smeared.steps[-len(self.smearings)].outcome

    def sweep(self, links: list[Field], done: int = 0) -> Iterator[int]:
        """Smears the list in place, and after each sweep gives their count. Collective."""
        spare, counts = empty_links(links[0].lattice, SU3), itertools.count(1)
        for smearing in self.smearings:
            seen, kept = slice(3 if smearing.spatial else 4), list[Field]()
            for count in itertools.islice(counts, smearing.sweeps):
                if count > done:
                    smearing.sweep(links[seen], spare[seen], kept)
                    links[seen], spare[seen] = spare[seen], links[seen]
                    yield count
