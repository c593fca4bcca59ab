"""`fix` over many inputs: what is left to do in the output directory, and doing it."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from lqcd_mpi.errors import InputError, UnusableCheckpoint, about
from lqcd_mpi.fields.couplings import Couplings
from lqcd_mpi.fields.gauge_field import GaugeField
from lqcd_mpi.fields.provenance import Provenance
from lqcd_mpi.fields.stream import Piece, Stream
from lqcd_mpi.io.checkpoints import Request, discard
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.records import file_stamp
from lqcd_mpi.io.transforms import TRANSFORM_FORMATS
from lqcd_mpi.io.writing import WRITTEN, check_target, write, written
from lqcd_mpi.lattice.links import anti_hermitian
from lqcd_mpi.lattice.windows import Columns
from lqcd_mpi.montecarlo.chain import Chain, chain_lattice
from lqcd_mpi.run.advice import advice
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.job import Job, Outcome, Result
from lqcd_mpi.run.ledger import Outputs
from lqcd_mpi.steps.fix.in_memory import fix_field
from lqcd_mpi.steps.fix.procedure import Progress
from lqcd_mpi.steps.fix.settings import Fix
from lqcd_mpi.steps.fix.streamed import Show, StreamedFixing

_Verdict: TypeAlias = Callable[[], dict[str, Any]]
_Fixed: TypeAlias = tuple[Stream, _Verdict]


class _NotConverged(Exception):
    """Its argument is the attributes that a result would have had."""


def _fraction_done(theta: float, tolerance: float) -> float:
    """In decades, from the theta of about 100 that unfixed links have."""
    return math.log(max(theta, tolerance) / 100) / min(math.log(tolerance / 100), -1)


class FixRun:
    """Collective within a group. An input of None is made afresh, with the reader's extents."""

    def __init__(self, job: Job, fix: Fix, reader: Reader, overwrite: bool) -> None:
        self._job, self._fix, self._overwrite = job, fix, overwrite
        self._reader, self._on_root = replace(reader, ranks=job.ranks), job.ranks.on_root
        self._said: set[Couplings] = set()

    def one(self, path: Path | None, outputs: Outputs) -> Outcome:
        started, say = time.monotonic(), self._job.reporter.say
        origin = (
            {"input": str(path), "input_stamp": self._on_root(lambda: file_stamp(path))}
            if path
            else {}
        )
        with claimed(self._job.ranks, outputs.hdf5) as self._confirm_claim:
            self._on_root(outputs.clear_leftovers)
            if stored := self._finished(path, outputs, origin.get("input_stamp")):
                self._supply_missing(outputs)
                self._on_root(outputs.close)
                return Outcome(Result.SKIPPED, stored)
            try:
                result, attributes = Result.CONVERGED, self._make(path, outputs, origin)
            except _NotConverged as failure:
                result, (attributes,) = Result.NOT_CONVERGED, failure.args
                self._job.reporter.error(f"{outputs.name}: {advice(attributes, self._fix)}")
            else:
                self._on_root(outputs.close)
                rounded = attributes.get("theta_in_32_bits")
                remark = "" if rounded is None else f"; in the file's 32 bits it is {rounded:.2e}"
                say(f"{outputs.name}: converged, theta = {attributes['theta']:.2e}{remark}")
                if (count := attributes["copies_converged"]) < self._fix.copies:
                    self._job.ranks.warn(f"{outputs.name}: only {count} of its copies converged")
        return Outcome(result, attributes | {"seconds": time.monotonic() - started})

    def _finished(
        self, path: Path | None, outputs: Outputs, stamp: str | None
    ) -> dict[str, Any] | None:
        """The result's attributes, if it is this very run's. Another is refused, or overwritten."""
        wanted = self._fix.parameters()
        if order := self._on_root(lambda: outputs.overwrite_order(wanted)):
            if not order["is_begun"]:
                self._on_root(lambda: discard(outputs.checkpoint))
                self._on_root(lambda: outputs.order_overwrite(wanted, is_begun=True))
            return None
        with contextlib.suppress(*[InputError] * self._overwrite):
            if stored := self._on_root(lambda: outputs.finished(wanted)):
                of_input = self._identify(
                    path, stored if stamp and stored.get("input_stamp") == stamp else None
                )
                if not (stored["beta"] or self._fix.alpha):
                    of_input = {"input_checksum": of_input["input_checksum"]}
                return self._on_root(lambda: outputs.finished(wanted | of_input))
        return None

    def _identify(self, path: Path | None, known: dict[str, Any] | None) -> dict[str, Any]:
        """What a result takes from its input, which is read through unless it is `known`."""
        if path and known:
            with about(path):
                header = self._on_root(lambda: self._reader.header_of(path))[1]
            checksum, own = known["input_checksum"], Couplings.of(header.metadata)
        else:
            found = self._reader.open(path) if path else self._read(path)
            checksum, own = found.checksum, found.provenance.couplings
        couplings = self._fix.given.over(own)
        return {
            "input_checksum": checksum,
            "beta": couplings.beta or 0.0,
            "g2": couplings.g2 or 0.0,
        }

    def _supply_missing(self, outputs: Outputs) -> None:
        """From the HDF5 file."""
        formats = self._on_root(
            lambda: [f for f in outputs.formats if not outputs.in_format(f).exists()]
        )
        if formats:
            stream = Reader(self._job.ranks, self._reader.grid).open(outputs.hdf5).stream()
            for format in formats:
                write(stream, outputs.in_format(format), format)

    def _read(self, path: Path | None) -> GaugeField:
        if path is None:
            reader, beta = self._reader, self._fix.given.beta
            assert reader.extents and beta
            lattice = chain_lattice(reader.extents, reader.ranks, reader.grid)
            return next(Chain(lattice=lattice, beta=beta, seed=self._fix.seed).run(1))
        field = self._reader.read(path, project=True)
        field.extras.clear()
        return field

    def _make(self, path: Path | None, outputs: Outputs, origin: dict[str, str]) -> dict[str, Any]:
        try:
            with self._job.reporter.progress(outputs.name) as show:
                if path and self._fix.gauge.by_slice:
                    stream, verdict = self._fix_streamed(path, outputs, show)
                else:
                    stream, verdict = self._fix_whole(path, outputs, show)
                return self._store(stream, lambda: verdict() | origin, outputs)
        except UnusableCheckpoint:
            if not self._overwrite:
                raise
        self._on_root(lambda: discard(outputs.checkpoint))
        return self._make(path, outputs, origin)

    def _announce(self, outputs: Outputs, provenance: Provenance) -> None:
        couplings, say = self._fix.given.over(provenance.couplings), self._job.reporter.say
        if couplings not in self._said and bool(self._fix.alpha) == bool(couplings.g2):
            say(f"Using {couplings}" + "; --g2 sets another" * bool(self._fix.alpha))
        self._said.add(couplings)
        if self._on_root(outputs.checkpoint.exists):
            say(f"{outputs.name}: continuing from its checkpoint")

    def _fix_whole(self, path: Path | None, outputs: Outputs, show: Show) -> _Fixed:
        field = self._read(path)
        field.given_name = outputs.name
        self._announce(outputs, field.provenance)

        def callback(now: Progress) -> Request:
            remark = f"iteration {now.iterations}, theta {now.theta:.1e}, best {now.best:.1e}"
            show(_fraction_done(now.best, self._fix.tol), f"{now.stage}, {remark}")
            return self._job.poll(has_worked=True)

        stream = fix_field(field, self._fix, outputs.checkpoint, callback, in_place=True).stream()
        return stream, lambda: stream.attributes

    def _fix_streamed(self, path: Path, outputs: Outputs, show: Show) -> _Fixed:
        file = self._reader.open(path)
        self._announce(outputs, file.provenance)
        fixing = StreamedFixing(
            file, outputs.name, self._fix, outputs.checkpoint, self._job.poll, show
        )
        if not (attributes := fixing.solve())["converged"]:
            raise _NotConverged(attributes)
        return fixing.result(
            bool({"hdf5", *TRANSFORM_FORMATS} & {*outputs.formats})
        ), fixing.verdict

    def _store(self, stream: Stream, verdict: _Verdict, outputs: Outputs) -> dict[str, Any]:
        """`verdict` is asked once the links are written, and before the file has its name."""
        attributes, is_first = stream.attributes, True
        for format, path in zip(outputs.formats, outputs.files, strict=True):
            if not attributes["converged"]:
                raise _NotConverged(attributes)
            self._on_root(functools.partial(check_target, path, format, overwrite=True))
            with written(stream, path, format) as partial:
                if is_first and not (attributes := verdict())["converged"]:
                    raise _NotConverged(attributes)
                if is_first and WRITTEN[format].precisions[0] == 32:
                    attributes["theta_in_32_bits"] = self._theta_in_32_bits(stream)
                self._confirm_claim()
                self._on_root(functools.partial(outputs.enter, format, partial, attributes))
            is_first = False
        return attributes

    def _theta_in_32_bits(self, result: Stream) -> float:
        def judge(piece: Piece) -> Columns:
            source = anti_hermitian(piece.extras["lambda"]) if self._fix.alpha else None
            if source:
                source.body *= result.provenance.couplings.g
            rounded = [link.copy(np.float32).copy(np.float64) for link in piece.links]
            return {"own": self._fix.gauge.conditions(rounded, source)}

        return self._fix.gauge.overall(result.scan(judge)["own"]).theta
