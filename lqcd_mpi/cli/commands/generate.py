"""`generate`: a quenched ensemble, which the same command continues."""

from argparse import Namespace
from pathlib import Path

from lqcd_mpi.api import generate
from lqcd_mpi.checks import user_path, whole_number
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, check_not_an_input, schedule_from
from lqcd_mpi.errors import InputError, StopRequested
from lqcd_mpi.io.atomic import clear_leftovers, prepare_directory
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.runs import CHECKPOINT_SUFFIX, Request, attributes_of_run
from lqcd_mpi.io.writing import write
from lqcd_mpi.montecarlo.chain import STARTS, Chain, chain_lattice, name_of
from lqcd_mpi.parallel.grid import spell

_CHAIN_OPTIONS = ("seed", "thermalise", "separation", "overrelax")


def add_options(parser: Parser) -> None:
    parser.add_lattice("the extents; needed unless --start is a file")
    parser.add_argument("--beta", type=float, help="6/g^2; needed unless the --start file has it")
    parser.add_for(generate, "--configs", type=int, help="how many the directory should hold")
    parser.add_for(generate, "--seed", type=int, help="of the chain")
    parser.add_for(generate, "--start", metavar="hot|cold|FILE", help="the first field")
    parser.add_for(
        generate, "--thermalise", "--thermalize", type=int, help="updates before the first"
    )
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
        extents, beta = start.lattice.extents, start.beta if beta is None else beta
    for name, value in (("lattice", extents), ("beta", beta)):
        if value is None:
            raise InputError(f"--{name} is required")
    lattice = chain_lattice(extents, console.ranks, options.grid)
    configs = whole_number(options.configs, "configs", 1)
    arguments = {name: getattr(options, name) for name in _CHAIN_OPTIONS}
    chain = Chain(lattice=lattice, beta=beta, start=start, **arguments)
    checkpoint = options.output / f"chain{CHECKPOINT_SUFFIX}"
    latest, present = console.ranks.on_root(lambda: _survey(options, chain, checkpoint))

    console.say(f"Lattice {spell(extents)}, beta = {beta}, {console.ranks.size} rank(s)")
    resume = Reader(console.ranks, options.grid).read(latest) if latest else None
    if resume:
        console.say(f"Continuing from {latest}, after {resume.metadata['updates']} updates")
    schedule = schedule_from(options, console)
    try:
        with console.progress("generate") as show:

            def callback(updates: int, fraction: float) -> Request:
                show(fraction, f"update {updates}")
                return schedule.poll()

            fields = chain.run(configs, resume, checkpoint, callback)
            del resume
            for field in fields:
                _store(field, options.output, present, console)
                del field
    except StopRequested as stop:
        console.say(f"{stop}; the same command continues".capitalize())
        return status.STOPPED
    console.ranks.on_root(lambda: checkpoint.unlink(missing_ok=True))
    held = present.union(map(name_of, range(configs)))
    console.say(f"{options.output} holds {len(held)} configuration(s)")
    return status.DONE


def _store(field: GaugeField, directory: Path, present: set[str], console: Console) -> None:
    if field.name not in present:
        path = directory / f"{field.name}.h5"
        write(field.stream(), path)
        updates = field.metadata["updates"]
        console.say(f"{path}  update {updates}  plaquette {field.plaquette:.8f}")


def _survey(options: Namespace, chain: Chain, checkpoint: Path) -> tuple[Path | None, set[str]]:
    """The file to continue from, and the names that the directory already holds."""
    prepare_directory(options.output)
    clear_leftovers(checkpoint)
    made = [p for p in options.output.glob("conf_*.h5") if p.stem.removeprefix("conf_").isdigit()]
    stored = [*made, checkpoint] if checkpoint.exists() else made
    if options.overwrite:
        check_not_an_input(stored, [user_path(options.start)])
        for path in stored:
            path.unlink()
        return None, set()
    identity, remedy = chain.identity(), "--overwrite replaces the chain"
    updates = {path: attributes_of_run(path, identity, remedy)["updates"] for path in stored}
    present = {path.stem for path in made}
    unbroken = next(n for n in range(len(made) + 1) if name_of(n) not in present)
    latest = options.output / f"{name_of(unbroken - 1)}.h5" if unbroken else None
    # A checkpoint helps only if it lies between that file and the first one that is missing.
    missing = chain.update_of(unbroken)
    if (updates[latest] if latest else 0) < updates.get(checkpoint, 0) < missing:
        latest = checkpoint
    return latest, present
