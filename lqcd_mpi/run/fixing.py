"""`fix` over many inputs: what is left to do in the output directory, and doing it."""

import contextlib
import functools
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lqcd_mpi.errors import InputError, UnusableCheckpoint, about
from lqcd_mpi.fields import Couplings, Facts, GaugeField, Piece, Provenance, StreamedField
from lqcd_mpi.io.atomic import file_stamp
from lqcd_mpi.io.catalogue import ALL_FORMATS, TRANSFORM_FORMATS
from lqcd_mpi.io.checkpoints import Request, Show, discard, smeared_beside
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.writing import check_target, write, written
from lqcd_mpi.lattice import Columns
from lqcd_mpi.montecarlo.chain import Chain, ChainSettings, chain_lattice
from lqcd_mpi.parallel import Extents
from lqcd_mpi.run.advice import advice
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.job import Job, Outcome, Result
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.run.plan import Task
from lqcd_mpi.run.smearing import smeared_in
from lqcd_mpi.steps.fix.in_memory import fix_field
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.procedure import Progress
from lqcd_mpi.steps.fix.settings import Fix, Fixing
from lqcd_mpi.steps.fix.streamed import StreamedFixing, Unjudged
from lqcd_mpi.steps.smear.procedure import Smearer, open_to_smear, origin_of

# The results of one input. The main one is no variant, and comes last: it marks the input as done.
_Results: TypeAlias = Iterator[tuple[Variant | None, Unjudged]]


class _NotConverged(Exception):
    """A fixing did not converge. The argument is the attributes that its result would have."""


def _require_convergence(attributes: Facts) -> None:
    if not attributes["converged"]:
        raise _NotConverged(attributes)


class FixRun:
    """Fixes one input at a time. Collective within a group.

    For an input of None it generates a field, with the reader's extents.
    """

    def __init__(self, job: Job, fix: Fix, reader: Reader, overwrite: bool) -> None:
        self._job, self._console, self._fix, self._overwrite = job, job.console, fix, overwrite
        self._reader, self._on_root = replace(reader, ranks=job.ranks), job.ranks.on_root
        self._said: set[Couplings] = set()

    def one(self, task: Task) -> Outcome:
        path, outputs, _, self._variants = task
        self._path, self._outputs, started = path, outputs, time.monotonic()
        with about(path or outputs.name):
            stamp = self._on_root(lambda: file_stamp(path)) if path else None
        with claimed(self._job.ranks, outputs.hdf5) as self._confirm_claim:
            self._on_root(outputs.clear_leftovers)
            if stored := self._finished(stamp):
                for one in (*self._variants.values(), outputs):
                    self._supply_missing(one)
                self._on_root(outputs.close)
                return Outcome(Result.SKIPPED, stored)
            for one in self._variants.values():
                self._on_root(one.mark_as_due)
                self._on_root(one.clear_leftovers)
            try:
                attributes = self._make({"input": str(path), "input_stamp": stamp} if path else {})
            except _NotConverged as failure:
                self._console.error(f"{outputs.name}: {advice(failure.args[0], self._fix)}")
                seconds = {"seconds": time.monotonic() - started}
                return Outcome(Result.NOT_CONVERGED, failure.args[0] | seconds)
            self._on_root(outputs.close)
        rounded = attributes.get("theta_in_32_bits")
        remark = "" if rounded is None else f"; in the file's 32 bits it is {rounded:.2e}"
        self._console.say(f"{outputs.name}: converged, theta = {attributes['theta']:.2e}{remark}")
        if (count := attributes["copies_converged"]) < self._fix.copies:
            self._job.ranks.warn(f"{outputs.name}: only {count} of its copies converged")
        return Outcome(Result.CONVERGED, attributes | {"seconds": time.monotonic() - started})

    def _finished(self, stamp: str | None) -> Facts | None:
        """The attributes of the stored result, if it has this run's input and settings.

        Another result is refused, unless it may be overwritten.
        """
        wanted, outputs, path = self._fix.parameters(), self._outputs, self._path
        if self._on_root(lambda: outputs.begin_overwrite(wanted)):
            return None
        with contextlib.suppress(*([InputError] if self._overwrite else [])):
            if not (stored := self._on_root(lambda: outputs.finished(wanted))):
                return None
            if path and stored.get("input_stamp") == stamp:  # That saves reading it through.
                header = self._on_root(lambda: self._reader.header_of(path))[1]
                checksum, own = stored["input_checksum"], Provenance.of(header.metadata)
            else:
                found = self._reader.open(path) if path else self._read(None)
                checksum, own = found.checksum, found.provenance
            # Earlier releases read fewer files' beta, and at alpha = 0 it changes no link.
            if stored["beta"] or self._fix.alpha:
                wanted |= self._fix.given.over(own.couplings).parameters()
            return self._on_root(lambda: outputs.finished(wanted | {"input_checksum": checksum}))
        return None

    def _supply_missing(self, outputs: Outputs) -> None:
        """Writes the formats that a finished result lacks, from its HDF5 file."""
        if missing := self._on_root(lambda: [path for path in outputs.files if not path.exists()]):
            stream = Reader(self._job.ranks, self._reader.grid).open(outputs.hdf5).stream()
            for path in missing:
                write(stream, path, outputs.formats[outputs.files.index(path)])

    def _read(self, path: Path | None) -> GaugeField:
        reader, beta = self._reader, self._fix.given.beta
        if path:
            return reader.read(path, project=True, extras=False)
        assert reader.extents and beta
        lattice = chain_lattice(reader.extents, reader.ranks, reader.grid)
        chain = Chain(lattice, beta, ChainSettings(seed=self._fix.seed))
        chain.stream = ""  # Every release makes the same field, and so resumes the others' runs.
        return next(chain.run())

    def _make(self, origin: Facts) -> dict[str, Any]:
        outputs = self._outputs
        try:
            with self._console.progress(outputs.name) as show:
                path = self._smeared(show) if self._fix.smear else self._path
                if not (path and self._fix.is_streamed):
                    results = self._fix_whole(self._read(path), show, origin)
                else:
                    results = self._fix_streamed(self._reader.stream(path), show)
                for variant, result in results:
                    attributes = self._store(variant, result, origin)
                    del result  # Its links make room for those of the next.
                return attributes
        except UnusableCheckpoint:
            if not self._overwrite:
                raise
        self._on_root(lambda: discard(outputs.checkpoint))
        return self._make(origin)

    def _smeared(self, show: Show) -> Path:
        """Smears the input into a file beside the checkpoint, and returns that file's path."""
        smear, name = self._fix.smear, self._outputs.name
        kept = smeared_beside(self._outputs.checkpoint)
        thin = open_to_smear(self._reader, self._path, smear) if self._path else self._read(None)
        stream = thin.stream() if isinstance(thin, GaugeField) else thin
        self._check(thin, stream.windows.extents)
        smearer = Smearer(stream, origin_of(thin.identity), smear, kept, self._overwrite)
        if smearer.sweeps_saved < smear.sweeps:
            smearer.save(smeared_in(self._job, smearer, name, show), smear.sweeps)
        return kept

    def _check(self, field: GaugeField | StreamedField, extents: Extents) -> None:
        """Refuses an input that the fixing would refuse, before any work is spent on it."""
        with about(self._path or self._outputs.name):
            Fixing.checked(self._fix, field.provenance, extents, field.identity)

    def _announce(self, provenance: Provenance) -> None:
        couplings = self._fix.given.over(provenance.couplings)
        if couplings not in self._said and bool(self._fix.alpha) == bool(couplings.g2):
            self._console.say(f"Using {couplings}; --g2 sets another")
        self._said.add(couplings)
        if self._on_root(self._outputs.checkpoint.exists):
            self._console.say(f"{self._outputs.name}: continuing from its checkpoint")

    def _fix_streamed(self, field: StreamedField, show: Show) -> _Results:
        outputs, poll = self._outputs, self._job.poll
        fixing = StreamedFixing(field, outputs.name, self._fix, outputs.checkpoint, poll, show)
        self._announce(field.provenance)
        _require_convergence(fixing.solve())
        with_transform = bool({"hdf5", *TRANSFORM_FORMATS} & {*outputs.formats})
        for variant in (*self._variants, None):
            yield variant, fixing.result(variant, with_transform)

    def _fix_whole(self, field: GaugeField, show: Show, origin: Facts) -> _Results:
        def callback(now: Progress) -> Request:
            show(now.fraction_done(self._fix.tol), str(now))
            return self._job.poll(self._job.ranks, has_worked=True)

        field.given_name = self._outputs.name
        self._check(field, field.lattice.extents)
        self._announce(field.provenance)
        for variant, fixed in fix_field(field, self._fix, self._outputs.checkpoint, callback, True):
            _require_convergence(fixed.metadata)
            fixed.metadata |= origin
            stream = fixed.stream()
            yield variant, Unjudged(stream, stream.attributes.copy)
            del fixed, stream

    def _store(self, variant: Variant | None, result: Unjudged, origin: Facts) -> dict[str, Any]:
        """Writes a result in each format, and returns its attributes.

        Its verdict is taken once the links are written, and before the file gets its final name.
        """
        (stream, verdict), attributes = result, dict[str, Any]()
        outputs = self._variants[variant] if variant else self._outputs
        for format, path in zip(outputs.formats, outputs.files, strict=True):
            self._on_root(functools.partial(check_target, path, format, overwrite=True))
            with written(stream, path, format) as partial:
                if not attributes:
                    _require_convergence(attributes := {**verdict(), **origin})
                    if ALL_FORMATS[format].precisions[0] == 32:
                        attributes["theta_in_32_bits"] = self._theta_in_32_bits(stream)
                known = stream.attributes
                judged = {name: x for name, x in attributes.items() if x != known.get(name)}
                if format == "hdf5" and judged:
                    self._on_root(functools.partial(hdf5.annotate, partial, judged))
                self._confirm_claim()
                self._on_root(functools.partial(outputs.enter, format, partial, attributes))
        if variant:
            self._on_root(outputs.close)
        return attributes

    def _theta_in_32_bits(self, result: StreamedField) -> float:
        def judge(piece: Piece) -> Columns:
            g = result.provenance.couplings.g
            source = self._fix.gauge.source_in(piece.extras, g) if self._fix.alpha else None
            rounded = [link.copy(np.float32).copy(np.float64) for link in piece.links]
            return {"own": self._fix.gauge.conditions(rounded, source, geometry)}

        geometry = result.geometry.choosing(self._fix.options)
        return self._fix.gauge.overall(result.scan(judge)["own"]).theta
