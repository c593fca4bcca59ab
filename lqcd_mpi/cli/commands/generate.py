"""`generate`: a quenched ensemble, which the same command continues."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from lqcd_mpi.api import Configuration, generate, load, save
from lqcd_mpi.api.arguments import whole_number
from lqcd_mpi.api.chain import chain_identity, chain_lattice, name_of
from lqcd_mpi.cli import status
from lqcd_mpi.cli.console import Console
from lqcd_mpi.cli.options import Parser, check_not_an_input, schedule_from
from lqcd_mpi.errors import InputError, StopRequested, about
from lqcd_mpi.fixing.settings import difference
from lqcd_mpi.io import hdf5
from lqcd_mpi.io.atomic import clear_leftovers, prepare_directory
from lqcd_mpi.io.ensemble import CHECKPOINT_SUFFIX
from lqcd_mpi.lattice.grid import spell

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
    if start not in ("hot", "cold"):
        start = load(start, lattice=extents, project=True, grid=options.grid)
        extents, beta = start.lattice, start.beta if beta is None else beta
    for name, value in (("lattice", extents), ("beta", beta)):
        if value is None:
            raise InputError(f"--{name} is required")
    chain_lattice(extents, console.ranks, options.grid)
    configs = whole_number(options.configs, "configs", 1)
    arguments = {name: getattr(options, name) for name in _CHAIN_OPTIONS} | {"start": start}
    chain = chain_identity(extents, beta, **arguments)
    checkpoint = options.output / f"chain{CHECKPOINT_SUFFIX}"
    latest, present = console.ranks.on_root(lambda: _survey(options, chain, checkpoint))

    console.say(f"Lattice {spell(extents)}, beta = {beta}, {console.ranks.size} rank(s)")
    resume = load(latest, grid=options.grid) if latest else None
    if resume:
        console.say(f"Continuing from {latest}, after {resume.metadata['updates']} updates")
    schedule = schedule_from(options, console)
    try:
        with console.progress("generate") as show:

            def callback(updates: int, fraction: float) -> Any:
                show(fraction, f"update {updates}")
                return schedule.poll()

            for configuration in generate(
                extents,
                beta,
                configs,
                **arguments,
                resume=resume,
                checkpoint=checkpoint,
                callback=callback,
                grid=options.grid,
            ):
                _store(configuration, options.output, present, console)
                resume = None
                del configuration
    except StopRequested as stop:
        console.say(f"{stop}; the same command continues".capitalize())
        return status.STOPPED
    console.ranks.on_root(lambda: checkpoint.unlink(missing_ok=True))
    held = present.union(map(name_of, range(configs)))
    console.say(f"{options.output} holds {len(held)} configuration(s)")
    return status.DONE


def _store(
    configuration: Configuration, directory: Path, present: set[str], console: Console
) -> None:
    if configuration.name not in present:
        path = directory / f"{configuration.name}.h5"
        save(configuration, path)
        updates = configuration.metadata["updates"]
        console.say(f"{path}  update {updates}  plaquette {configuration.plaquette:.8f}")


def _survey(
    options: Namespace, chain: dict[str, Any], checkpoint: Path
) -> tuple[Path | None, set[str]]:
    """The file to continue from, and the names that the directory already holds."""
    prepare_directory(options.output)
    clear_leftovers(checkpoint)
    files = [p for p in options.output.glob("conf_*.h5") if p.stem.removeprefix("conf_").isdigit()]
    stored = [*files, checkpoint] if checkpoint.exists() else files
    if options.overwrite:
        check_not_an_input(stored, [Path(options.start)])
        for path in stored:
            path.unlink()
        return None, set()
    updates = {}
    for path in stored:
        with about(f"{path} (--overwrite replaces the chain)"):
            attributes = hdf5.read_attributes(path)
            if problem := difference(attributes, chain):
                raise InputError(f"it {problem}")
        updates[path] = attributes["updates"]
    present = {path.stem for path in files}
    unbroken = next(n for n in range(len(files) + 1) if name_of(n) not in present)
    latest = options.output / f"{name_of(unbroken - 1)}.h5" if unbroken else None
    # A checkpoint helps only if it lies between that file and the first one that is missing.
    missing = chain["first_update"] + unbroken * chain["separation"]
    if (updates[latest] if latest else 0) < updates.get(checkpoint, 0) < missing:
        latest = checkpoint
    return latest, present
