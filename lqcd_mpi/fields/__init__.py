"""Internal: a gauge field, whole or streamed; what its links show; and where it came from."""

from lqcd_mpi.fields.checksums import Checksum, scidac_checksum
from lqcd_mpi.fields.couplings import Couplings
from lqcd_mpi.fields.gauge_field import GaugeField
from lqcd_mpi.fields.provenance import UNFIXED, Facts, Provenance, Step
from lqcd_mpi.fields.stream import Piece, Stream
from lqcd_mpi.fields.survey import PERIODIC
