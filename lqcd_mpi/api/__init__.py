"""Internal: the code of the public API. Import its names from `lqcd_mpi`."""

from lqcd_mpi.analysis.jackknife import Estimate
from lqcd_mpi.api.chain import generate
from lqcd_mpi.api.configuration import Configuration
from lqcd_mpi.api.files import load, save
from lqcd_mpi.api.fixing import FixResult, fix
from lqcd_mpi.api.measurement import Measurement
from lqcd_mpi.api.measuring import measure
from lqcd_mpi.api.results import load_results, plot, save_results
from lqcd_mpi.api.rotating import apply_transform
from lqcd_mpi.api.smearing import smear
