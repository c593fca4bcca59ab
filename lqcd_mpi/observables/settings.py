"""The settings that choose the observables, with the parameters that each of them declares."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from lqcd_mpi.checks import PathName, file_named, one_of, user_path
from lqcd_mpi.errors import InputError
from lqcd_mpi.observables import OBSERVABLES, on_request
from lqcd_mpi.observables.modes import MODES
from lqcd_mpi.observables.observable import Observable
from lqcd_mpi.settings import Setting, Settings, setting

_BETWEEN_NAMES = r"(?i)[,;+]|\s+(?!lines|pairs)"


def _names_in(also: Any, name: str) -> tuple[Any, ...]:
    """The names of observables that are asked for, and then any functions."""
    items = [also] if isinstance(also, str) or callable(also) else list(also)
    words = re.split(_BETWEEN_NAMES, ",".join(str(item) for item in items if not callable(item)))
    names = (one_of(word, name, on_request()) for word in words if word.strip())
    return *names, *dict.fromkeys(filter(callable, items))


@dataclass(frozen=True, kw_only=True)
class ObservableSettings(Settings):
    """Which observables to measure. `candidates` are all in the table, with their parameters."""

    also: str | Sequence[str | Callable[..., Any]] = setting(
        (), "further observables", check=_names_in, metavar="NAMES", is_repeatable=True
    )
    modes: PathName | None = setting(
        None,
        "write the gluon field A(p) to this HDF5 file",
        check=lambda path, _name: user_path(path) if path else None,
        metavar="FILE",
        parse=file_named("modes.h5"),
    )
    candidates: tuple[Observable, ...]

    @classmethod
    def declared(cls) -> list[Setting]:
        found = {one.keyword: one for one in super().declared()}
        names = ", ".join(on_request()).replace("_", "-")
        needing = (OBSERVABLES[name] for name in on_request())
        found["also"] = found["also"]._replace(
            help=f"{found['also'].help}, in a list or with commas: {names}",
            details=" ".join(f'"{one.name}" needs {one.needs}.' for one in needing if one.needs)
            + " A function is an observable too: it gets each configuration, on all ranks, and "
            "returns a real number or array, which is kept under its name.",
        )
        for kind in OBSERVABLES.values():  # Observables may share a parameter.
            found |= {one.keyword: one for one in kind.declared() if one.keyword not in found}
        return list(found.values())

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], **other_fields: Any) -> Self:
        candidates = tuple(kind.from_keywords(keywords) for kind in OBSERVABLES.values())
        return super().from_keywords(keywords, candidates=candidates, **other_fields)

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """The user's own functions among `also`."""
        return [item for item in self.also if callable(item)]

    def chosen(self) -> tuple[Observable, ...]:
        """The usual observables, and those asked for. Refuses a parameter that none of them takes.

        That refusal is for parameters that are unset by default.
        """
        names = [*self.also, MODES] if self.modes else self.also
        asked = [one for one in self.candidates if one.is_usual or one.name in names]
        chosen = tuple(one for one in asked if one.name not in {x.includes for x in asked})
        for one in chosen:
            one.check_parameters()
        taken = {parameter.keyword for one in chosen for parameter in one.declared()}
        for one in self.candidates:
            for parameter in one.declared():
                name, default = parameter.keyword, parameter.default
                if not default and name not in taken and getattr(one, name) != default:
                    raise InputError(f"the {one.name} takes {name}: give --also {one.name} too")
        return chosen
