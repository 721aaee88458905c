"""Imports point one way, and only the registry and the features themselves know which features there are."""

import ast
from pathlib import Path

import pytest

import parlbm

PACKAGE = Path(parlbm.__file__).parent
LAYERS = """cli studies pores plotting case output simulation diagnostics initial
features.registry features.viscosity features.scalars features.boundaries features.obstacles features.forcing features
geometry expressions data imex compatibility helmholtz space model grid parallel kernels
lattice noise reading names limits checks errors arrays version"""
FEATURES = [f"parlbm.features.{path.parent.name}" for path in PACKAGE.glob("features/*/__init__.py")]


def imported(source, package):
    """The dotted names that a module of `package` imports from parlbm, in any way and at any depth."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            base = package.rsplit(".", node.level - 1)[0] if node.level else None
            names = [".".join(filter(None, (base, node.module, name))) for name in names]
        yield from (name for name in names if name.partition(".")[0] == "parlbm")


def layer(name):
    """Its place from the top. `parlbm` itself, which exports everything, is above all."""
    return next((n for n, layer in enumerate(LAYERS.split()) if f"{name}.".startswith(f"parlbm.{layer}.")), -1)


def modules():
    for path in sorted(set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py"))):
        parts = ("parlbm", *path.relative_to(PACKAGE).with_suffix("").parts)
        yield ".".join(parts), list(imported(path.read_text(), ".".join(parts[:-1])))


@pytest.mark.parametrize(
    "line",
    [
        "import parlbm.cli.run as r",
        "from parlbm import (\n    checks,\n    cli,\n)",
        "def f():\n    from ..cli import run",
        "from parlbm import Simulation",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert min(map(layer, imported(line, "parlbm.grid"))) < layer("parlbm.grid")


def test_imports_point_down():
    assert [name for name, _ in modules() if layer(name) < 0] == []
    assert [(name, other) for name, imports in modules() for other in imports if layer(other) < layer(name)] == []


def test_the_run_its_diagnostics_and_its_output_import_no_feature():
    generic = ("parlbm.simulation", "parlbm.diagnostics", "parlbm.output", "parlbm.case")
    pairs = [(name, other) for name, imports in modules() if name.startswith(generic) for other in imports]
    assert len(FEATURES) >= 4
    assert [pair for pair in pairs if pair[1].startswith(tuple(FEATURES))] == []
