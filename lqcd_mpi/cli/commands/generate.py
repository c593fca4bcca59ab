"""`generate`: a quenched ensemble, which the same command continues."""

import contextlib
import functools
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from lqcd_mpi.api import generate
from lqcd_mpi.checks import user_path, whole_number
from lqcd_mpi.cli import status
from lqcd_mpi.cli.options import Parser, schedule_from
from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fields import GaugeField
from lqcd_mpi.io.atomic import clear_leftovers, prepare_directory
from lqcd_mpi.io.checkpoints import CHECKPOINT_SUFFIX, Request
from lqcd_mpi.io.formats import hdf5
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.writing import write
from lqcd_mpi.montecarlo.chain import OPTIONS, STARTS, Chain, chain_lattice, name_of
from lqcd_mpi.parallel import spell
from lqcd_mpi.run.claims import claimed
from lqcd_mpi.run.console import Console
from lqcd_mpi.run.inputs import check_not_an_input

# The chain as the directory has it, the names that it holds, and the field to go on from.
_Begun = tuple[Chain, set[str], GaugeField | None]


def add_options(parser: Parser) -> None:
    parser.add_shape("--lattice", "the extents; needed unless --start is a file")
    parser.add_argument("--beta", type=float, help="6/g^2; needed unless the --start file has it")
    parser.add_for(generate, "--configs", type=int, help="how many the directory should hold")
    parser.add_for(generate, "--seed", type=int, help="of the chain")
    parser.add_for(generate, "--start", metavar="hot|cold|FILE", help="the first field")
    parser.add_for(generate, "--thermalise", "--thermalize", type=int, help="updates at first")
    parser.add_for(generate, "--separation", type=int, help="updates between two")
    parser.add_for(generate, "--overrelax", type=int, help="sweeps after each heatbath sweep")
    parser.add_argument("-o", "--output", type=Path, default=Path("raw"), help="(default: raw)")
    parser.add_argument("--overwrite", action="store_true", help="replace the chain that is there")
    parser.add_stopping()


def main(options: Namespace, console: Console) -> int:
    start, extents, beta = options.start, options.lattice, options.beta
    is_word = start.lower() in STARTS and not console.ranks.on_root(Path(start).is_file)
    if not (start in STARTS or is_word):
        reader = Reader(console.ranks, options.grid, extents)
        start = reader.read(user_path(start), project=True)
        extents = start.lattice.extents
        beta = start.provenance.couplings.beta if beta is None else beta
    for name, value in (("lattice", extents), ("beta", beta)):
        if value is None:
            raise InputError(f"--{name} is required")
    lattice = chain_lattice(extents, console.ranks, options.grid)
    options.configs = whole_number(options.configs, "configs", 1)
    arguments = {name: getattr(options, name) for name in OPTIONS}
    chain = Chain(lattice=lattice, beta=beta, start=start, **arguments)
    console.ranks.on_root(lambda: prepare_directory(options.output))
    checkpoint = options.output / f"chain{CHECKPOINT_SUFFIX}"
    with claimed(console.ranks, checkpoint):
        try:
            _run(chain, checkpoint, options, console)
        except StopRequested as stop:
            console.say(f"{stop}; the same command continues".capitalize())
            return status.STOPPED
    return status.DONE


def _begun(chain: Chain, checkpoint: Path) -> _Begun:
    chain, ranks, last = replace(chain), chain.lattice.ranks, None
    made = {path.stem: path for path in ranks.on_root(lambda: _configurations_beside(checkpoint))}
    with about("--overwrite replaces the chain"):
        for path in made.values():
            with about(path):
                chain.join(ranks.on_root(functools.partial(hdf5.read_attributes, path)), "it")
        if unbroken := next(n for n in range(len(made) + 1) if name_of(n) not in made):
            last = Reader(ranks, chain.lattice.grid).read(made[name_of(unbroken - 1)])
        return chain, set(made), chain.resume_point(last, checkpoint, chain.update_of(unbroken))


def _run(chain: Chain, checkpoint: Path, options: Namespace, console: Console) -> None:
    ranks, schedule = console.ranks, schedule_from(options, console)
    ranks.on_root(lambda: clear_leftovers(checkpoint))
    begun = _under_way(chain, checkpoint) if options.overwrite else None
    if options.overwrite and not begun:
        ranks.on_root(lambda: _delete(checkpoint, user_path(options.start)))
    (chain, present, resume), begun = begun or _begun(chain, checkpoint), None
    lattice = spell(chain.lattice.extents)
    console.say(f"Lattice {lattice}, beta = {chain.beta}, {ranks.size} rank(s)")
    if resume:
        console.say(f"Continuing from {resume.path}, after {resume.metadata['updates']} updates")
    with console.progress("generate") as show:

        def callback(updates: int, fraction: float) -> Request:
            show(fraction, f"update {updates}")
            schedule.has_progress = True
            return schedule.poll(ranks)

        fields = chain.run(options.configs, resume, checkpoint, callback)
        del resume
        for field in fields:
            if field.name not in present:
                write(field.stream(), path := options.output / f"{field.name}.h5")
                updates = field.metadata["updates"]
                console.say(f"{path}  update {updates}  plaquette {field.plaquette:.8f}")
            del field
    ranks.on_root(lambda: checkpoint.unlink(missing_ok=True))
    held = present.union(map(name_of, range(options.configs)))
    console.say(f"{options.output} holds {len(held)} configuration(s)")


def _configurations_beside(checkpoint: Path) -> list[Path]:
    return [p for p in checkpoint.parent.glob("conf_*.h5") if p.stem[len("conf_") :].isdigit()]


def _under_way(chain: Chain, checkpoint: Path) -> _Begun | None:
    """If this very chain was interrupted: --overwrite would only make the same bits again."""
    with contextlib.suppress(InputError):
        if chain.lattice.ranks.on_root(checkpoint.exists):
            begun = _begun(chain, checkpoint)
            return begun if begun[0].stream == chain.stream else None
    return None


def _delete(checkpoint: Path, start: Path) -> None:
    check_not_an_input(paths := [checkpoint, *_configurations_beside(checkpoint)], [start])
    for path in paths:
        path.unlink(missing_ok=True)
