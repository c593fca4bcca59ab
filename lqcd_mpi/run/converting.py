"""`convert` of one input after another. Collective."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import PERIODIC, Couplings, Identity, Provenance, StreamedField
from lqcd_mpi.fields.comparisons import same_history
from lqcd_mpi.io.checkpoints import smeared_beside
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.io.writing import check_target, write
from lqcd_mpi.lattice.signs import NO_SIGNS
from lqcd_mpi.lattice.windows import ONE_STEP, TWO_STEPS
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.job import Job, Outcome, Result
from lqcd_mpi.run.smearing import smeared_in
from lqcd_mpi.steps.project import projected_onto_subgroup
from lqcd_mpi.steps.rotate import rotated
from lqcd_mpi.steps.smear.procedure import Smearer, open_to_smear, origin_of
from lqcd_mpi.steps.smear.settings import Smear


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """Converts single inputs. `field` is one of FIELDS, and `given` replace their couplings."""

    job: Job
    reader: Reader
    field: str
    format: str
    bits: int
    given: Couplings
    smear: Smear
    project: bool
    label: str | None
    overwrite: bool

    def one(self, path: Path, target: Path, transform: Path | None) -> Outcome:
        with claimed(self.job.ranks, target):
            identity, stream = self._source(path, transform)
            if (provenance := stream.provenance.using(self.given)).alpha != stream.provenance.alpha:
                self.job.ranks.warn(f"{path}: at this g^2 its alpha is {provenance.alpha:g}")
            stream = replace(stream, provenance=provenance)
            if not (identity and self.smear):
                self._write(stream, target)
            elif not self._write_smeared(identity, stream, target, bool(transform)):
                self.job.console.say(f"{path}: {target} is smeared from it already")
                return Outcome(Result.DONE)
        reached = stream.metadata.items() if transform else ()
        remarks = [f"{key} = {x:.2e}" for key, x in reached if "theta" in key]
        if self.given.attributes():
            remarks.append(str(provenance.couplings))
        if self.smear:
            remarks.append(str(self.smear))
        what = f"{path} -> {target} ({self.format}, {self.bits} bits)"
        self.job.console.say("; ".join([what, *remarks]))
        self.job.poll(self.job.ranks, has_worked=True)
        return Outcome(Result.DONE)

    def _source(self, path: Path, transform: Path | None) -> tuple[Identity | None, StreamedField]:
        """The identity of the input's links, if it has any, and what is to be written."""
        reader, warn = self.reader, self.job.ranks.warn
        if self.field == "transform":
            return None, TransformFile(path, reader).stream()
        is_judged = transform or self.field == "projected"
        is_projected = bool(self.project or is_judged or self.smear)
        if self.smear:
            stream = open_to_smear(reader, path, self.smear)
        else:
            stream = reader.open(path, TWO_STEPS if is_judged else ONE_STEP).stream(is_projected)
        identity, survey = stream.identity, stream.identity.survey
        with about(path):
            if transform:
                stream = rotated(
                    stream, TransformFile(transform, reader, stream.windows).transform()
                )
            if self.field == "projected":
                stream = projected_onto_subgroup(stream)
        if not is_projected and survey.boundary != PERIODIC:
            warn(f"{path}: {survey.boundary} boundaries; the links are copied as they are")
        if not is_projected and survey.signs != NO_SIGNS:
            warn(f"{path}: its signs ({survey.signs}) are copied; --project removes them")
        return identity, stream

    def _write(self, stream: StreamedField, target: Path) -> None:
        write(stream.labelled(self.label), target, self.format, self.overwrite, self.bits)

    def _write_smeared(
        self, identity: Identity, thin: StreamedField, target: Path, is_rotated: bool
    ) -> bool:
        """Smears the links and writes them. Returns False if an earlier run has done so."""
        on_root, checkpoint = self.job.ranks.on_root, smeared_beside(target)
        origin = origin_of(identity)
        if is_rotated:
            origin = {**origin, "input_link_trace": thin.provenance.fixing.outcome["link_trace"]}
        smearer = Smearer(thin, origin, self.smear, checkpoint, self.overwrite)
        if not (self.label and self.overwrite) and self._is_written(target, smearer.provenance):
            return False
        on_root(lambda: check_target(target, self.format, self.overwrite))
        with self.job.console.progress(identity.name) as show:
            self._write(smeared_in(self.job, smearer, identity.name, show), target)
        on_root(lambda: checkpoint.unlink(missing_ok=True))
        return True

    def _is_written(self, target: Path, wanted: Provenance) -> bool:
        """Whether the target already holds this conversion. Checks the header first."""
        reader = Reader(self.job.ranks)
        with contextlib.suppress(InputError):
            format, header = reader.ranks.on_root(lambda: reader.header_of(target))
            is_alike = (format, 8 * header.dtype.itemsize) == (self.format, self.bits)
            if is_alike and same_history(Provenance.of(header.metadata), wanted):
                reader.open(target)  # Refuses a damaged one.
                return True
        return False
