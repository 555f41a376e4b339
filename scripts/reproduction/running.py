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

from benchmarks import records
from solvers.arrays import Array

STUDIES = Path(__file__).parents[2] / "studies" / "paper"
LABEL_OBJECTIVE = STUDIES / "label_error.py"


@dataclass(frozen=True)
class Setup:
    out: Path
    data: Path | None
    trials: int | None  # in place of each study file's


@dataclass(frozen=True)
class Run:
    completed: dict[str, Array]  # empty if the study has an objective of its own
    summary: dict[str, Any]
    seconds: float


def run_study(setup: Setup, case: str, study: str, views: dict[str, Array]) -> Run:
    """`tuner run`, in a folder of its own that stays until the study ends, so that the same code can resume it."""
    folder = setup.out / "running" / records.code_version() / f"{case}-{study}"
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / "views.npz", allow_pickle=False, **views)
    shutil.copy(LABEL_OBJECTIVE, folder)
    arguments = ["run", shutil.copy(STUDIES / f"{study}.toml", folder), "--out", folder / "out", "--json"]
    began = _cpu_seconds()
    summary = json.loads(_tuner(*arguments, *(["--trials", setup.trials] if setup.trials else [])))
    seconds = _cpu_seconds() - began
    completed = {}
    if (folder / "out/completed").exists():
        with np.load(folder / "out/completed/views.npz") as arrays:
            completed = dict(arrays)
    shutil.rmtree(folder)
    return Run(completed, summary, seconds)


def _cpu_seconds() -> float:
    """Of this process and of the workers that it has ended."""
    return sum(os.times()[:4])


def _tuner(*arguments: object) -> str:
    """`python -m tuner`, without the seconds that hundreds of new interpreters would spend on imports."""
    output, messages = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["tuner", *map(str, arguments)]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(messages),
    ):
        try:
            runpy.run_module("tuner", run_name="__main__")
        except SystemExit as ended:
            if ended.code == 130:
                raise KeyboardInterrupt from None
            if ended.code:
                raise RuntimeError(f"{' '.join(sys.argv)} failed:\n{messages.getvalue()}") from None
    return output.getvalue()
