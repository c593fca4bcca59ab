"""Internal: one file a smearing, and the table of them."""

from lqcd_mpi.steps.smear.ape import Ape
from lqcd_mpi.steps.smear.flow import Flow
from lqcd_mpi.steps.smear.hyp import Hyp
from lqcd_mpi.steps.smear.smearing import Smearing
from lqcd_mpi.steps.smear.stout import Stout

SMEARINGS: dict[str, type[Smearing]] = {kind.name: kind for kind in (Ape, Hyp, Stout, Flow)}
