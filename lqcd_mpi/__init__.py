"""SU(3) lattice gauge fixing for covariant gauges.

The names in `__all__` are the public API. Every submodule is internal, and may change.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

from lqcd_mpi._version import __version__
from lqcd_mpi.errors import InputError, InputWarning, StopRequested

if TYPE_CHECKING:
    from lqcd_mpi.api import *

__all__ = [
    "Configuration",
    "Estimate",
    "FixResult",
    "InputError",
    "InputWarning",
    "Measurement",
    "StopRequested",
    "__version__",
    "apply_transform",
    "fix",
    "generate",
    "load",
    "load_results",
    "measure",
    "plot",
    "save",
    "save_results",
    "smear",
]


class _Package(ModuleType):
    def __getattr__(self, name: str) -> object:
        """The API loads on first use, so that commands can set up before numpy starts."""
        if name not in __all__:
            raise AttributeError(f"module 'lqcd_mpi' has no attribute {name!r}")
        return getattr(importlib.import_module("lqcd_mpi.api"), name)

    def __setattr__(self, name: str, value: object) -> None:
        """Importing the command `lqcd_mpi.fix` must not hide the function `lqcd_mpi.fix`."""
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *__all__})


sys.modules[__name__].__class__ = _Package
