"""Settings, each declared once as a field of a dataclass.

A declaration holds the default, the help text, the check and the flags. cli/options.py makes a
command's option of it, and api/keywords.py a keyword of the public function.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias, get_type_hints

from lqcd_mpi.checks import one_of, real_number, whole_number
from lqcd_mpi.doubts import allowed_kinds

# Takes a value and the setting's name. Returns the value to keep, or raises an InputError.
Check: TypeAlias = Callable[[Any, str], Any]


class Setting(NamedTuple):
    """One thing that a user may choose, as an option and as a keyword.

    help: one line for --help, which also opens the keyword's entry in the function's docstring.
    details: further sentences for that docstring.
    check: validates the value. It is skipped for a value of None if that is the default.
    choices: returns the words that are allowed. It is a function because a table may grow.
    keyword: the name in Python, by default that of the field.
    flags: the option's spellings, by default the keyword with hyphens.
    metavar: what --help calls the value.
    parse: converts the option's text. By default the field's type does.
    if_bare: the value of the option when it is given without one.
    is_repeatable: the option may be given several times, and its values make a list.
    """

    default: Any
    help: str
    details: str = ""
    check: Check | None = None
    choices: Callable[[], Collection[str]] | None = None
    keyword: str = ""
    flags: Sequence[str] = ()
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None
    if_bare: Any = None
    is_repeatable: bool = False
    annotation: Any = None

    def checked(self, value: Any) -> Any:
        """The value to keep for this setting. Raises an InputError if it is not valid."""
        name = self.keyword.replace("_", "-")
        if value is None and self.default is None:
            return None
        if self.choices:
            value = one_of(value, name, self.choices())
        return self.check(value, name) if self.check else value


def setting(default: Any, help: str, **more: Any) -> Any:
    """Declares a dataclass field to be a setting. The arguments are those of `Setting`."""
    return dataclasses.field(default=default, metadata={Setting: Setting(default, help, **more)})


@dataclass(frozen=True)
class Settings:
    """Base of the dataclasses that declare settings. Making an instance checks their values.

    A field whose type is another `Settings` class adds that class's settings to these.
    """

    def __post_init__(self) -> None:
        for name, part in _parts_of(type(self)).items():
            if isinstance(part, Setting):
                object.__setattr__(self, name, part.checked(getattr(self, name)))

    @classmethod
    def declared(cls) -> list[Setting]:
        """All settings of this class and of the classes in its fields, in order."""
        found: list[Setting] = []
        for part in _parts_of(cls).values():
            found += [part] if isinstance(part, Setting) else part.declared()
        return found

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], **other_fields: Any) -> Self:
        """An instance with the values that `keywords` has for its settings, and else defaults."""
        values = {}
        for name, part in _parts_of(cls).items():
            if isinstance(part, Setting):
                values[name] = keywords.get(part.keyword, part.default)
            else:
                values[name] = part.from_keywords(keywords)
        return cls(**values, **other_fields)


_Parts: TypeAlias = dict[str, Setting | type[Settings]]


def _find_parts(kind: type[Settings]) -> _Parts:
    """The fields that are settings or groups of settings, by their names."""
    parts: _Parts = {}
    types = get_type_hints(kind)
    for field in dataclasses.fields(kind):
        annotation = types[field.name]
        if own := field.metadata.get(Setting):
            keyword = own.keyword or field.name
            flags = own.flags or ["--" + keyword.replace("_", "-")]
            parts[field.name] = own._replace(keyword=keyword, flags=flags, annotation=annotation)
        elif isinstance(annotation, type) and issubclass(annotation, Settings):
            parts[field.name] = annotation
    return parts


# Resolving the annotations is slow, and each call of the API needs them.
_parts_of: Callable[[Any], _Parts] = functools.cache(_find_parts)


def at_least(least: int) -> Check:
    """A check for a whole number that is not below `least`."""
    return lambda value, name: whole_number(value, name, least)


def not_negative(value: float, name: str) -> float:
    """A check for a finite number that may be zero. `real_number` checks for a positive one."""
    return real_number(value, name, zero_allowed=True)


def as_switch(value: object, _name: str) -> bool:
    """A check that takes any value for true or false."""
    return bool(value)


def allow_setting(kinds: Collection[str]) -> Any:
    """Declares the setting `allow`, for these kinds of doubt."""
    return setting(
        (),
        f"go on despite a refusal that names this kind: {', '.join(kinds)}",
        metavar="KIND[,KIND]",
        is_repeatable=True,
        check=lambda words, _name: allowed_kinds(words, kinds),
    )
