"""Imports point one way."""

import ast
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import solvers
from tests.helpers import run

ROOT = Path(__file__).parents[1]
BASICS = ["tuner.errors", "tuner.space", "tuner.trials", "tuner.results", "tuner.runtime"]
VIEWS = ["tuner.errors", "tuner.views", "tuner.runtime.progress"]
ENGINE = [*BASICS, "tuner.optimizers", "tuner.store", "tuner.workers", "tuner.engine"]
COLUMNS = [*VIEWS, "tuner.multiview.arrays", "tuner.multiview.columns"]
VALIDATION = [*COLUMNS, *BASICS, "tuner.multiview.validation"]
UNCERTAINTY = [*VALIDATION, "tuner.multiview.dropout", "tuner.multiview.uncertainty"]
MODEL = [*ENGINE, *VIEWS, "tuner.multiview"]
MAY_IMPORT = {
    "solvers": [],
    **dict.fromkeys(BASICS, BASICS),
    "tuner.views": VIEWS,
    "tuner.optimizers": BASICS,
    "tuner.store": BASICS,
    "tuner.workers": BASICS,
    "tuner.engine": ENGINE,
    "tuner.files": VIEWS,
    "tuner.multiview.columns": COLUMNS,
    "tuner.multiview.validation": VALIDATION,
    "tuner.multiview.latent": COLUMNS,
    "tuner.multiview.series": [*COLUMNS, "solvers"],
    "tuner.multiview.dropout": [*COLUMNS, "tuner.multiview.latent"],
    "tuner.multiview.constraints": UNCERTAINTY,
    "tuner.multiview.rules": [*UNCERTAINTY, "tuner.multiview.rules", "tuner.multiview.settings"],
    "tuner.multiview.uncertainty": UNCERTAINTY,
    "tuner.multiview.stages": [
        *UNCERTAINTY,
        "solvers",
        "tuner.engine",
        "tuner.store.identity",
        "tuner.multiview.threads",
        "tuner.multiview.latent",
        "tuner.multiview.series",
    ],
    "tuner.multiview": [*MODEL, "solvers", "tuner.files.atomic"],
    "tuner.sparse": [*MODEL, "solvers"],
    "tuner.estimators": [*MODEL, "tuner.sparse", "tuner.report"],
    "tuner.report": [*BASICS, "tuner.store", "tuner.files", "tuner.multiview"],
    "tuner.workflows": [*MODEL, "tuner.sparse", "tuner.files", "tuner.report"],
    "tuner.cli": [
        *ENGINE,
        "tuner.files",
        "tuner.multiview.settings",
        "tuner.sparse.settings",
        "tuner.report",
        "tuner.workflows",
    ],
}


def imports_by_module():
    """What each of our modules imports of ours, inside functions too."""
    imports = {}
    for path in [*ROOT.glob("solvers/**/*.py"), *ROOT.glob("tuner/**/*.py")]:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        imports[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imports[module] |= {prefix + alias.name for alias in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "solvers":
                imports[module].add(f"solvers.{node.attr}")
    return {
        module: {name for name in names if within(name, ["tuner", "solvers"])}
        for module, names in imports.items()
    }


def within(name, places):
    return any(f"{name}.".startswith(f"{place}.") for place in places)


IMPORTS = imports_by_module()


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_lies_below_it(layer):
    imported = {name for module, names in IMPORTS.items() if within(module, [layer]) for name in names}
    assert not [name for name in imported if not within(name, [layer, *MAY_IMPORT[layer]])]


def test_every_module_belongs_to_a_layer():
    assert {module for module in IMPORTS if not within(module, MAY_IMPORT)} == {"tuner", "tuner.__main__"}


def test_the_tuner_uses_only_what_solvers_exports():
    """But for the sparse model, whose sampler runs on the factored solver's own arrays and loops."""
    users = [
        module for module in IMPORTS if within(module, ["tuner"]) and not within(module, ["tuner.sparse"])
    ]
    used = {name for module in users for name in IMPORTS[module]}
    decorators = {
        "solvers.compiling.compiled",
        "solvers.compiling.inlined",
    }  # to export them would load Numba
    exported = {"solvers", *(f"solvers.{name}" for name in solvers.__all__)}
    assert {name for name in used if within(name, ["solvers"])} <= exported | decorators


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {name if name in IMPORTS else name.rpartition(".")[0] for name in names} - {module}
        for module, names in IMPORTS.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(IMPORTS)


def test_the_command_line_starts_without_heavy_libraries():
    loaded = run([sys.executable, "-c", "import sys, tuner.cli; print(*sys.modules)"]).stdout.split()
    heavy = {"numpy", "pandas", "scipy", "optuna", "sklearn", "matplotlib", "psutil", "multiprocessing"}
    assert not heavy & set(loaded)
