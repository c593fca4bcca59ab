"""`convert` of one input: the same links in another format, or rotated; or their G. Collective."""

from dataclasses import dataclass, replace
from pathlib import Path

from lqcd_mpi.errors import about
from lqcd_mpi.fields.couplings import Couplings
from lqcd_mpi.fields.stream import Stream
from lqcd_mpi.fields.survey import PERIODIC
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS, transform_format_of
from lqcd_mpi.io.writing import write
from lqcd_mpi.lattice.signs import NO_SIGNS
from lqcd_mpi.lattice.windows import TWO_STEPS
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.steps.rotate import rotated


def transform_for(name: str, given: Path) -> Path:
    """`given` itself, or the G of that name in a directory of results. Not collective."""
    if not given.is_dir() or transform_format_of(given):
        return given
    files = Outputs(given, name, ("hdf5", *TRANSFORM_FORMATS)).files
    return next((path for path in files if path.exists()), files[0])


@dataclass(frozen=True)
class Convert:
    reader: Reader
    format: str
    precision: int
    given: Couplings
    project: bool
    label: str | None
    overwrite: bool

    def __call__(self, path: Path, target: Path, transform: Path | None) -> str:
        """Returns what there is to say of it."""
        with claimed(self.reader.ranks, target):
            stream, remark = self._source(path, transform), ""
            own, provenance = stream.provenance, stream.provenance.using(self.given)
            if provenance.alpha != own.alpha:
                self.reader.ranks.warn(f"{path}: at this g^2 its alpha is {provenance.alpha:g}")
            stream = replace(stream, provenance=provenance)
            write(stream, target, self.format, self.precision, self.label, self.overwrite)
        if transform:
            thetas = (f"{k} = {x:.2e}" for k, x in stream.metadata.items() if k.startswith("theta"))
            remark = f"; {', '.join(thetas)}"
        remark += f"; {provenance.couplings}" * bool(self.given.attributes())
        return f"{path} -> {target} ({self.format}, {self.precision} bits){remark}"

    def _source(self, path: Path, transform: Path | None) -> Stream:
        if self.format in TRANSFORM_FORMATS:
            return TransformFile(path, self.reader).stream()
        if transform:
            file = self.reader.open(path, TWO_STEPS)
            original, g = (
                file.stream(project=True),
                TransformFile(transform, self.reader, file.windows),
            )
            with about(path):
                return rotated(original, g)
        file, warn = self.reader.open(path), self.reader.ranks.warn
        if not self.project and file.survey.boundary != PERIODIC:
            warn(f"{path}: {file.survey.boundary} boundaries; the links are copied as they are")
        if not self.project and file.survey.signs != NO_SIGNS:
            warn(f"{path}: its signs ({file.survey.signs}) are copied; --project removes them")
        return file.stream(self.project)
