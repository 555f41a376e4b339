"""Runs the study files in studies/paper as a user would."""

import contextlib
import io
import json
import os
import runpy
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from solvers.arrays import Array

STUDIES = Path(__file__).parents[2] / "studies" / "paper"


@dataclass(frozen=True)
class Setup:
    out: Path
    data: Path | None
    trials: int | None  # in place of each study file's


@dataclass(frozen=True)
class Run:
    completed: dict[str, Array]
    summary: dict[str, Any]
    seconds: float


def run_study(setup: Setup, case: str, study: str, views: dict[str, Array]) -> Run:
    """`tuner run`, in a folder of its own that stays until the study ends, so that it can resume."""
    folder = setup.out / "running" / f"{case}-{study}"
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / "views.npz", allow_pickle=False, **views)
    arguments = ["run", shutil.copy(STUDIES / f"{study}.toml", folder), "--out", folder / "out"]
    began = _cpu_seconds()
    _tuner(*arguments, *(["--trials", setup.trials] if setup.trials else []))
    seconds = _cpu_seconds() - began
    with np.load(folder / "out/completed/views.npz") as completed:
        run = Run(dict(completed), json.loads((folder / "out/summary.json").read_text()), seconds)
    shutil.rmtree(folder)
    return run


def _cpu_seconds() -> float:
    """Of this process and of the workers that it has ended."""
    return sum(os.times()[:4])


def _tuner(*arguments: object) -> None:
    """`python -m tuner`, without the seconds that hundreds of new interpreters would spend on imports."""
    output = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["tuner", *map(str, arguments)]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        try:
            runpy.run_module("tuner", run_name="__main__")
        except SystemExit as ended:
            if ended.code == 130:
                raise KeyboardInterrupt from None
            if ended.code:
                raise RuntimeError(f"{' '.join(sys.argv)} failed:\n{output.getvalue()}") from None
