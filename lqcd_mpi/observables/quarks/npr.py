"""The renormalisation of quark bilinears, in RI'/MOM and RI/SMOM. Collective.

Each configuration gives S(p), and the Green's function of each of the 16 bilinears. Their means are
amputated, so all that follows is done inside the resampling. With k = sin p, and traces over 4:
    Z_q = -i Tr k_slash S^-1 / k^2,    Z_O = Z_q / (the projection of the amputated Lambda_O).
For S, P and T that projection is on the tree-level vertex. For V and A it takes the part that the
Ward identity ties to Z_q: across k in RI'/MOM, and along the momentum transfer in RI/SMOM.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lqcd_mpi.gauges.gauge import Gauge
from lqcd_mpi.observables.observable import Table
from lqcd_mpi.observables.presentation import (
    MOMENTA,
    Averages,
    Derived,
    Figure,
    Quantity,
    TableSpec,
    Values,
)
from lqcd_mpi.observables.quarks.gammas import GAMMA_5, GAMMAS, SPINS, slashed
from lqcd_mpi.observables.quarks.propagators import Waves
from lqcd_mpi.observables.quarks.quark import COVARIANT_GAUGES, Quark, is_covariant

_GREEN = "npr_green"
# The tables of the schemes, by the number of the outgoing leg.
_SCHEMES = "npr", "npr_smom"
_BILINEARS = {
    "S": np.eye(SPINS)[None],
    "P": GAMMA_5[None],
    "V": GAMMAS,
    "A": GAMMAS @ GAMMA_5,
    "T": np.array([a @ b for a, b in combinations(GAMMAS, 2)]),
}
_ALL = np.concatenate([*_BILINEARS.values()])
_KINDS = np.array([name for name, own in _BILINEARS.items() for _ in own])
# Turns any momentum by 60 degrees: n, n, 0, 0 into 0, n, 0, n, and n, n, n, n into -n, n, n, n.
_TO_OUTGOING = np.array([[1, -1, -1, -1], [1, 1, 1, -1], [1, -1, 1, 1], [1, 1, -1, 1]]) / 2


def _conjugated(matrices: Values) -> Values:
    return GAMMA_5 @ matrices.conj().swapaxes(-1, -2) @ GAMMA_5


def _z_of(found: Averages, leg: int, kind: str) -> Values:
    """Z_q, or the Z of a kind of bilinear, in the scheme of that outgoing leg."""
    means = np.ascontiguousarray(found.means[_GREEN]).view(complex)
    matrices = means.reshape(len(means), len(_SCHEMES), -1, SPINS, SPINS)
    p = found.axes[_GREEN]["p_mu"]
    k = np.sin([p, p @ _TO_OUTGOING.T])[[0, leg]]
    inverses = np.linalg.inv(matrices[:, [0, leg], 0]).swapaxes(0, 1)
    traces = np.einsum("lnab,lnba->ln", slashed(k), inverses).imag
    z_q = traces.sum(axis=0) / (SPINS * (k**2).sum(axis=(0, 2)))
    if kind == "q":
        return z_q
    green = matrices[:, leg, 1:][:, kind == _KINDS]
    amputated = _conjugated(inverses[1])[:, None] @ green @ inverses[0][:, None]
    overlaps = np.einsum("iab,njab->nij", _BILINEARS[kind].conj(), amputated).real / SPINS
    trace = np.einsum("nii->n", overlaps)
    if kind not in "VA":
        return z_q * len(_BILINEARS[kind]) / trace
    axis = k[0] - k[1] if leg else k[0]
    along = np.einsum("ni,nij,nj->n", axis, overlaps, axis) / (axis**2).sum(axis=1)
    return z_q / (along if leg else (trace - along) / 3)


def _spec(leg: int) -> TableSpec:
    derived = {
        f"Z_{kind}": Derived(Quantity(f"Z_{kind}"), functools.partial(_z_of, leg=leg, kind=kind))
        for kind in ("q", *_BILINEARS)
    }
    return TableSpec(
        _SCHEMES[leg], [MOMENTA], {}, title=("RI'/MOM", "RI/SMOM")[leg], derived=derived
    )


@dataclass(frozen=True)
class Npr(Quark):
    name, needs, includes, legs = _SCHEMES[0], COVARIANT_GAUGES, Quark.name, 2
    table_specs = (
        *map(_spec, range(len(_SCHEMES))),
        TableSpec(
            _GREEN,
            [MOMENTA, {"real": Quantity("n")}],
            {_GREEN: Quantity("G", is_diagnostic=True)},
            on_terminal=lambda _row: False,
        ),
    )
    figures = tuple(Figure(one.key, one.key, "p2", [*one.derived]) for one in table_specs[:2])

    def has_meaning_in(self, gauge: Gauge | None) -> bool:
        return is_covariant(gauge)

    def legs_of(self, p: Values) -> Sequence[Values]:
        return p, _TO_OUTGOING @ p

    def tables_from(self, axes: dict[str, Values], waves: Sequence[Waves]) -> dict[str, Table]:
        propagators, pairs = map(np.array, zip(*waves, strict=True))
        green = GAMMA_5 @ np.einsum("gac,nlabcd->nlgbd", GAMMA_5 @ _ALL, pairs)
        both = np.concatenate([propagators[:, :, None], green], axis=2)
        reals = both.reshape(len(waves), -1).view(float)
        own = {_GREEN: Table(axes | {"real": np.arange(reals.shape[1])}, {_GREEN: reals})}
        return super().tables_from(axes, waves) | {key: Table(axes, {}) for key in _SCHEMES} | own
