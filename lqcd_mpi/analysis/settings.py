"""The settings of `measure`: what is measured on each configuration, and how it is averaged."""

from collections.abc import Sequence
from dataclasses import dataclass

from lqcd_mpi.analysis.units import Units
from lqcd_mpi.doubts import KINDS, Kinds
from lqcd_mpi.fields.couplings import CouplingSettings
from lqcd_mpi.gauges.settings import ClaimedGauge
from lqcd_mpi.observables.observable import Observable
from lqcd_mpi.observables.observer import Observer
from lqcd_mpi.observables.settings import ObservableSettings
from lqcd_mpi.settings import Settings, allow_setting, at_least, setting
from lqcd_mpi.steps.smear.settings import Smear, smear_setting


@dataclass(frozen=True, kw_only=True)
class MeasureSettings(Settings):
    bin_size: int = setting(
        1, "successive configurations in each jackknife bin", check=at_least(1), metavar="N"
    )
    spacing: str | None = setting(
        None,
        "the lattice spacing, to give GeV and fm too: 0.093fm, 2.12GeV (for 1/a) or wilson",
        details="Those results are in the measurement's ``physical``.",
        metavar="A",
    )
    renormalise: str | None = setting(
        None,
        "make p^2 D = 1 at this momentum, such as 3GeV",
        flags=("--renormalise", "--renormalize"),
        metavar="MU",
    )
    claimed: ClaimedGauge
    couplings: CouplingSettings
    observables: ObservableSettings
    smear: Sequence[str] = smear_setting("once the gauge is recognised")
    allow: Kinds = allow_setting(KINDS)

    def units(self) -> Units | None:
        """The physical units that were asked for, if any."""
        return Units.checked(self.spacing, self.renormalise)

    def observer(self, *more: Observable) -> Observer:
        """What measures each configuration, after any smearing."""
        chosen, given = (*self.observables.chosen(), *more), self.couplings.given()
        smear = Smear.of_words(self.smear, self.allow)
        return Observer(chosen, self.claimed.facts(), given, smear, frozenset(self.allow))
