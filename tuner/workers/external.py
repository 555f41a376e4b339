"""Objectives outside the calling program: a function in a file, or any command."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from tuner.errors import InputError, unknown
from tuner.space import Space
from tuner.trials import Objective
from tuner.workers.command import Command
from tuner.workers.signatures import takes_a_trial_too
from tuner.workers.templates import Template


def external_objective(
    target: Sequence[str],
    space: Space | None,
    n_objectives: int = 1,
    prunes: bool = False,
    metric: str | None = None,
    template: Path | None = None,
) -> "FileFunction | Command":
    """`target` is ["file.py:function"], a command's arguments, or one string of them."""
    if len(target) == 1 and (match := re.fullmatch(r"(.+\.py):(\w+)", target[0])):
        if metric or template:
            raise InputError("--metric and --template are for commands; a function returns its value")
        return FileFunction(Path(match[1]), match[2])
    if space is None:
        raise InputError("give at least one parameter, such as --param rate=1e-4:1:log")
    try:
        return Command(
            shlex.split(target[0]) if len(target) == 1 else list(target),
            space,
            n_objectives,
            prunes,
            metric,
            Template(template) if template else None,
        )
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"cannot split the command into arguments: {error}") from None


class FileFunction:
    """Each worker loads the file for itself."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path.absolute(), name
        self.label = f"{path.name}:{name}"
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        search_path = list(sys.path)
        with redirect_stdout(sys.stderr):
            # A mistake in the file should stop the command, not fail trials.
            self.takes_a_trial_too = takes_a_trial_too(self._load())
        sys.path[:] = search_path  # or a neighbour such as signal.py would keep workers from starting
        sys.modules.pop(self._module_name, None)

    def _load(self) -> Objective:
        sys.path.insert(0, str(self._path.parent))
        # Pickle finds the file's classes by their module's name, here and in processes that trials start.
        stem = self._path.stem
        importable = stem not in sys.modules and "." not in stem
        self._module_name = stem if importable else f"_objective_{stem.replace('.', '_')}"
        module = sys.modules[self._module_name] = ModuleType(self._module_name)
        module.__file__, names = str(self._path), vars(module)
        if not importable:
            cloudpickle.register_pickle_by_value(module)
        try:
            exec(compile(self._path.read_bytes(), self._path, "exec"), names)
        except (Exception, SystemExit) as error:
            sys.modules.pop(self._module_name, None)
            raise InputError(f"{self._path}: cannot be loaded: {error!r}") from None
        functions = {name: value for name, value in names.items() if callable(value) and name[:2] != "__"}
        if self._name not in functions:
            raise InputError(f"{self._path}: {unknown('function', self._name, functions)}")
        return functions[self._name]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        os.dup2(2, 1)  # standard output is for the result
        self._function = self._load()

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)
