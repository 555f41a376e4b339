"""Measurements kept as JSON lines, so that a long benchmark resumes, and the tables that are made of them.

Run as a benchmark, it prints the version of the code.
"""

import csv
import hashlib
import json
from collections.abc import Callable, Collection, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

Record = dict[str, Any]

ROOT = Path(__file__).parents[2]
TABLES = ROOT / "docs" / "benchmarks"


def digest(folders: Iterable[Path]) -> str:
    """Of the names and contents of their Python and study files, wherever the folders lie."""
    hashed = hashlib.sha256()
    for folder in folders:
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.toml")]):
            name = path.relative_to(folder.parent).as_posix()
            hashed.update(json.dumps([name, path.read_text(encoding="utf-8")]).encode())
    return hashed.hexdigest()[:12]


@cache
def code_version() -> str:
    """The digest of the packages that this process imports, committed or not, and of the studies."""
    packages = []
    for name in ("solvers", "tuner"):
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            raise ModuleNotFoundError(f"{name} is not installed", name=name)
        packages.append(Path(spec.origin).parent)
    return digest([*packages, ROOT / "studies"])


def read(path: Path) -> list[Record]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def read_current(path: Path) -> list[Record]:
    """The records that the present code made."""
    return [record for record in read(path) if record.get("code") == code_version()]


def measured(path: Path, key: Record, measure: Callable[[], Record], *, peer: bool = False) -> Record:
    """The stored record with this key, or a new one. Only a peer's record outlives a change of our code."""
    key = key if peer else key | {"code": code_version()}
    for record in read(path):
        if key.items() <= record.items():
            return record
    record = key | measure()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(json.dumps(record) + "\n")
    return record


def write_table(name: str, table: pd.DataFrame, peers: Collection[str] = ()) -> None:
    """Print the table, and put its rows in docs/benchmarks/NAME.csv in place of those with the same index.

    The file's other rows stay, so that part of a benchmark can be rerun. Hence each row names the code that it
    measured, unless its method is one of `peers`.
    """
    path, flat = TABLES / f"{name}.csv", table.reset_index()
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []
    for record in flat.to_dict("records"):
        code = "" if record.get("method") in peers else code_version()
        rows.append({column: _cell(value) for column, value in record.items()} | {"code": code})
    latest = {tuple(row[key] for key in table.index.names): row for row in rows}
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(latest.values(), columns=[*flat, "code"]).to_csv(path, index=False, lineterminator="\n")
    print(table.to_string(float_format=_cell, na_rep=""), end="\n\n", flush=True)


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


if __name__ == "__main__":
    print(code_version())
