"""The rules of docs/architecture.md, read off the source."""

import ast
import graphlib
import re

import pytest

from helpers import ROOT
from lqcd_mpi.gauges import GAUGES

PACKAGE = ROOT / "lqcd_mpi"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in PACKAGE.rglob("*.py")
}
# The documented table is the order.
LAYERS = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", (ROOT / "docs/architecture.md").read_text(), re.M)


def imports(tree):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES else node.module


GRAPH = {name: {*imports(tree)} & {*MODULES} for name, tree in MODULES.items()}


def layer(module):
    part = [*module.split("."), ""][1]
    return LAYERS.index(part) if part in LAYERS else -1


def test_imports_point_down():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    upward = [(a, b) for a, needed in GRAPH.items() for b in needed if layer(b) < layer(a)]
    assert not upward


def test_imports_make_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


@pytest.mark.parametrize(("library", "module"), [("mpi4py", "mpi"), ("cupy", "cards")])
def test_one_module_imports_the_library(library, module):
    users = [name for name, tree in MODULES.items() if library in imports(tree)]
    assert users == [f"lqcd_mpi.parallel.{module}"]


def test_only_the_gauges_know_their_names():
    for name, tree in MODULES.items():
        if not name.startswith("lqcd_mpi.gauges"):
            texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            assert not texts & {*GAUGES}, name
            assert not GRAPH[name] & {f"lqcd_mpi.gauges.{gauge}" for gauge in GAUGES}, name


def test_no_module_reaches_for_the_private_attributes_of_another():
    for name, tree in MODULES.items():
        private = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)
        ]
        own = {node.attr for node in private if ast.unparse(node.value) == "self"}
        documented = {"_asdict", "_fields", "_make", "_replace", "_getframe"}
        assert {node.attr for node in private} <= own | documented, name


def users_of(attribute):
    return {
        name.removeprefix("lqcd_mpi.")
        for name, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr == attribute
        if not name.startswith(("lqcd_mpi.backends.", "lqcd_mpi.codegen."))
    }


def test_only_the_back_ends_reach_the_memory_of_a_field():
    assert users_of("storage") == {"lattice.field"}
    assert users_of("address") == {"lattice.field", "lattice.blocks"}
    assert not users_of("body") | users_of("download") | users_of("upload")
    folders = "|".join(path.parent.name for path in PACKAGE.glob("backends/*/__init__.py"))
    inside = {name for name in MODULES if re.match(rf"lqcd_mpi\.backends\.({folders})", name)}
    assert not [name for name, needed in GRAPH.items() if name not in inside and needed & inside]


def test_fields_come_to_the_host_only_where_that_is_known():
    """Each such copy costs a GPU a transfer, so a new one must be meant."""
    assert users_of("to_host") == {
        "lattice.field",
        "lattice.arithmetic",
        "lattice.moving",
        "fields.slices",
        "fields.polyakov",
        "observables.power",
        "observables.slice_power",
    }
