"""Internal: geometry, layout, fields, halos, site kernels and random streams."""

from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.geometry import Lattice, lattice_of
from lqcd_mpi.lattice.halo import faces, incoming_links
from lqcd_mpi.lattice.streams import gaussian_algebra, key_for
from lqcd_mpi.lattice.windows import TWO_STEPS, Columns, Margins, Part, Window, Windows, cut_slice
