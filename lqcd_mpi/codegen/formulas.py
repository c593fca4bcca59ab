"""How a kernel's integers follow from its arguments and loop counters.

Directions are known only at run time. Their formulas tell, before a launch, which neighbours of
which fields it will read.
"""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(eq=False)
class Variable:
    """An integer that takes each of its `values` in one launch, or is argument number `word`.

    Or it counts from 0, round a loop that is repeated while the formula `goes_on` holds.
    """

    values: Sequence[int] = ()
    word: int | None = None
    goes_on: "Formula" = None


# A tuple is the name of an operation, followed by its operands. None stands for the unknown.
Formula: TypeAlias = int | Variable | tuple[Any, ...] | None

_OPERATIONS: dict[str, Callable[..., int]] = {
    "add": operator.add,
    "mul": operator.mul,
    "udiv": operator.floordiv,
    "urem": operator.mod,
    "and_": operator.and_,
    "or_": operator.or_,
    "xor": operator.xor,
    "lshr": operator.rshift,
    "less": operator.lt,
    "choose": lambda index, *options: options[min(index, len(options) - 1)],
}


def combined(operation: str, *operands: Formula) -> Formula:
    if None not in operands:
        return operation, *operands
    return Variable((0, 1)) if operation == "and_" and 1 in operands else None


def variables_in(formula: Formula) -> set[Variable]:
    if isinstance(formula, tuple):
        return set().union(*map(variables_in, formula[1:]))
    return {formula} if isinstance(formula, Variable) else set()


def value_of(formula: Formula, known: Mapping[Variable, int]) -> int:
    assert formula is not None, "a kernel chooses a field or a direction by the data"
    if isinstance(formula, tuple):
        return _OPERATIONS[formula[0]](*(value_of(operand, known) for operand in formula[1:]))
    return known[formula] if isinstance(formula, Variable) else formula


def arguments_in(formula: Formula) -> set[int]:
    """The places of the integer arguments on which it depends, itself or by a loop's length."""
    direct = variables_in(formula)
    variables = direct.union(*(variables_in(one.goes_on) for one in direct))
    return {one.word for one in variables if one.word is not None}


def outcomes(formulas: Sequence[Formula], words: Mapping[int, int]) -> Iterator[list[int]]:
    """The values that the formulas take together, in a launch with these integer arguments."""
    variables = list(set().union(*map(variables_in, formulas)))
    for values in itertools.product(*(_values_of(one, words) for one in variables)):
        known = dict(zip(variables, values, strict=True))
        yield [value_of(formula, known) for formula in formulas]


def _values_of(variable: Variable, words: Mapping[int, int]) -> Sequence[int]:
    if variable.word is not None:
        return [words[variable.word]]
    if variable.values:
        return variable.values
    goes_on = variable.goes_on
    others = variables_in(goes_on) - {variable}
    known = {one: words[one.word] for one in others if one.word is not None}
    assert goes_on is not None and len(known) == len(others), (
        "a kernel takes a direction from a loop whose length depends on the data"
    )
    counts = itertools.count()
    return range(1 + next(n for n in counts if not value_of(goes_on, {**known, variable: n})))
