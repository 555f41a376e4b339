"""Any program as an objective."""

import hashlib
import json
import os
import queue
import re
import shlex
import shutil
import subprocess
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from tuner.errors import InputError, unknown
from tuner.runtime import system
from tuner.space import Params, Space
from tuner.trials import Outcome, State
from tuner.workers.context import current_trial
from tuner.workers.curves import Curve
from tuner.workers.exits import await_own_signal, describe_exit
from tuner.workers.logs import Log
from tuner.workers.templates import PLACEHOLDER, Template, as_text

if TYPE_CHECKING:
    import optuna

# Each is a placeholder, unless a parameter has its name, and an environment variable.
_VARIABLES = {
    "trial": "TUNER_TRIAL",
    "trial_dir": "TUNER_TRIAL_DIR",
    "slot": "TUNER_SLOT",
    "config": "TUNER_CONFIG",
    "checkpoint_dir": "TUNER_CHECKPOINT_DIR",
    "budget_done": "TUNER_BUDGET_DONE",
}
_POLL_SECONDS = 0.02
_GRACE_SECONDS = 5  # between SIGTERM and SIGKILL, in which a pruned program may save its state


class Command:
    """Values replace `{name}` inside single arguments. No shell is involved, so they are never code."""

    def __init__(
        self,
        arguments: list[str],
        space: Space,
        n_objectives: int,
        prunes: bool,
        metric: str | None = None,
        template: Template | None = None,
    ) -> None:
        _check_placeholders(arguments, space, template)
        if not PLACEHOLDER.search(arguments[0]) and not shutil.which(arguments[0]):
            raise InputError(f"{arguments[0]}: no such program, or it is not executable")
        self._metrics = [name.strip() for name in metric.split(",")] if metric is not None else []
        if metric is not None and (len(self._metrics) != n_objectives or not all(self._metrics)):
            raise InputError(f"--metric needs {n_objectives} name(s), one for each direction, not {metric!r}")
        self._arguments, self._folder, self._template = arguments, Path.cwd(), template
        self._names, self._n_objectives = set(space), n_objectives
        self._has_budget = bool(space.budgets)
        self.takes_a_trial_too = prunes or len(self._metrics) == 1
        # A digest, since arguments may hold secrets.
        text = shlex.join(arguments[1:]) + (template.text if template else "")
        self.label = (
            f"{Path(arguments[0]).name} with arguments #{hashlib.sha256(os.fsencode(text)).hexdigest()[:8]}"
        )
        self.label += f", read for {metric}" if metric else ""

    def __call__(self, params: Params, trial: "optuna.Trial | None" = None) -> Any:
        """With a trial, the program's steps are reported, and it is stopped if the pruner says so."""
        curves = [Curve(name) for name in self._metrics] or [Curve(None)] * (trial is not None)
        lines, folder = queue.SimpleQueue[str](), current_trial().folder
        try:
            process: Any = self._start(params, folder)
        except InputError as error:
            return _mistake(error)
        out = Log(process.stdout, folder / "stdout.log", lines if curves else None)
        err = Log(
            process.stderr, folder / "stderr.log", lines if self._metrics else None
        )  # where `logging` writes
        try:
            while _is_running(process):
                if _is_pruned(lines, curves, trial):
                    return Outcome(None, state=State.PRUNED)
            output, errors = out.finish(), err.finish()
            if _is_pruned(lines, curves, trial) and not process.returncode:
                return Outcome(None, state=State.PRUNED)
            if trial:
                for step, value in curves[0].finish():
                    trial.report(value, step)
        except InputError as error:
            return _mistake(error)
        finally:
            _stop(process)
        return _failure(process.returncode, errors) if process.returncode else self._value(output, curves)

    def _start(self, params: Params, folder: Path) -> subprocess.Popen[bytes]:
        own: Params = {
            "trial": current_trial().number,
            "trial_dir": str(folder),
            "slot": current_trial().slot,
        }
        if self._has_budget:
            own |= {
                "checkpoint_dir": str(current_trial().checkpoint),
                "budget_done": current_trial().budget_done,
            }
        if self._template:
            own["config"] = str(self._template.write(folder, own | params, self._names - params.keys()))
        variables = {_VARIABLES[name]: str(value) for name, value in own.items()} | {"PYTHONUNBUFFERED": "1"}
        values = {name: value for name, value in own.items() if name not in self._names} | params
        streams: dict[str, Any] = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        }
        return subprocess.Popen(self._filled(values), cwd=self._folder, env=os.environ | variables, **streams)

    def _value(self, output: str, curves: list[Curve]) -> Any:
        for name, curve in zip(self._metrics, curves, strict=False):
            if curve.last is None:
                return Outcome.failure(
                    f"the command's output has no {name} with a number: it ends {output[-200:]!r}"
                )
        if self._metrics:
            return [curve.last for curve in curves]
        line = _last_line(output)
        with suppress(ValueError):
            if line.startswith("{"):
                return json.loads(line)
            words = re.split(r"[\s=:]" if self._n_objectives == 1 else r"[\s=:,]+", line)
            return [float(word) for word in words[-self._n_objectives :]]
        wanted = "a number" if self._n_objectives == 1 else f"{self._n_objectives} numbers"
        return Outcome.failure(f"the command's output does not end in {wanted}: {line[-200:]!r}")

    def _filled(self, params: Params) -> list[str]:
        """An argument with an inactive parameter is left out, and so is a flag whose value it is."""
        texts = {name: as_text(each) for name, each in params.items()}
        arguments, after_a_flag = list[str](), False
        for each in self._arguments:
            if not self._names.intersection(PLACEHOLDER.findall(each)) - params.keys():
                arguments.append(PLACEHOLDER.sub(lambda match: texts.get(match[1], match[0]), each))
            elif after_a_flag and PLACEHOLDER.fullmatch(each):
                arguments.pop()
            after_a_flag = bool(re.fullmatch(r"--?\w[\w-]*", each))
        return arguments


def _check_placeholders(arguments: list[str], space: Space, template: Template | None) -> None:
    used = {name for text in arguments for name in PLACEHOLDER.findall(text)}
    used |= template.names if template else set()
    if not used:
        raise InputError(
            f"{shlex.join(arguments)!r} is neither file.py:function nor a command with {{name}} placeholders"
        )
    for name in space:
        if name not in used:
            close = get_close_matches(name, used - set(space), n=1)
            hint = f"; is {{{close[0]}}} a misspelling of it?" if close else ""
            raise InputError(f"the command has no {{{name}}} placeholder{hint}")
    for name in sorted(used & {"checkpoint_dir", "budget_done"} - set(space)) if not space.budgets else ():
        raise InputError(f"{{{name}}} needs a budget, such as --param epochs=1:27:budget")
    known = [*space, *(name for name in _VARIABLES if template or name != "config")]
    for argument in arguments:
        if (whole := re.fullmatch(r"(?:--?[\w-]+=)?\{(\w+)\}", argument)) and whole[1] not in known:
            raise unknown("placeholder", whole[1], known)


def _is_running(process: subprocess.Popen[bytes]) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_POLL_SECONDS)
    return process.poll() is None


def _is_pruned(lines: "queue.SimpleQueue[str]", curves: list[Curve], trial: "optuna.Trial | None") -> bool:
    """Reads the lines that have come."""
    for _ in range(lines.qsize()):
        line = lines.get()
        for curve in curves:
            for step, value in curve.read(line):
                if trial:
                    trial.report(value, step)
                    if trial.should_prune():
                        return True
    return False


def _stop(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        leader = psutil.Process(process.pid)
        family = system.offspring(leader)
        for each in (leader, *family):  # a shell does not pass the signal on
            with suppress(psutil.Error):
                each.terminate()
        system.await_ends([leader, *family], _GRACE_SECONDS)
        system.kill_family(leader, family)
        process.wait()


def _failure(status: int, errors: str) -> Outcome:
    await_own_signal(status)
    reason = f"the command failed ({describe_exit(status)})"
    return Outcome.failure(f"{reason}: {_last_line(errors)}" if errors else reason, f"{reason}:\n{errors}")


def _mistake(error: InputError) -> Outcome:
    return Outcome(None, {"reason": str(error)}, State.FAILED, mistake=str(error))


def _last_line(text: str) -> str:
    return (text.splitlines() or [""])[-1]
