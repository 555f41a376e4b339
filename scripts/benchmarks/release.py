"""The first release, to run beside today's code."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from functools import cache
from itertools import product
from pathlib import Path

COMMIT = "cdd69d7"
ROOT = Path(__file__).parents[2]

_FOLDER = tempfile.TemporaryDirectory()


@cache
def released_tree() -> Path:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(_FOLDER.name, filter="data")
    for tree, package in product((Path(_FOLDER.name), ROOT), ("tuner", "solvers")):
        compileall.compile_dir(tree / package, quiet=1)  # as installing does
    return Path(_FOLDER.name)


def importing_from(tree: Path) -> dict[str, str]:
    """The environment in which `python -P` takes `tuner` and `solvers` from there."""
    return os.environ | {"PYTHONPATH": str(tree)}
