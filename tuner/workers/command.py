"""Any program as an objective."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import psutil

from tuner.errors import InputError, unknown
from tuner.runtime import system
from tuner.space import Params, Space
from tuner.trials import Outcome, State
from tuner.workers.exits import await_own_signal, describe_exit

if TYPE_CHECKING:
    import optuna

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_STEP = re.compile(rb"\s*step[\s=:]+(\d+)[\s,;:](?:.*[\s=:])?(\S+)\s*", re.IGNORECASE)
_TAIL_BYTES = 4000
_POLL_SECONDS = 0.02


class Command:
    """Values replace `{name}` inside single arguments. No shell is involved, so they are never code."""

    def __init__(self, arguments: list[str], space: Space, n_objectives: int, reports_steps: bool) -> None:
        used = {name for argument in arguments for name in _PLACEHOLDER.findall(argument)}
        if not used:
            raise InputError(
                f"{shlex.join(arguments)!r} is neither file.py:function nor a command with {{name}} placeholders"
            )
        for name in space:
            if name not in used:
                close = get_close_matches(name, used - set(space), n=1)
                hint = f"; is {{{close[0]}}} a misspelling of it?" if close else ""
                raise InputError(f"the command has no {{{name}}} placeholder{hint}")
        for argument in arguments:
            if (whole := re.fullmatch(r"(?:--?[\w-]+=)?\{(\w+)\}", argument)) and whole[1] not in space:
                raise unknown("placeholder", whole[1], space)
        if not _PLACEHOLDER.search(arguments[0]) and not shutil.which(arguments[0]):
            raise InputError(f"{arguments[0]}: no such program, or it is not executable")
        self._arguments, self._folder = arguments, Path.cwd()
        self._names, self._n_objectives = set(space), n_objectives
        self.takes_a_trial_too = reports_steps
        # A digest, since arguments may hold secrets.
        digest = hashlib.sha256(os.fsencode(shlex.join(arguments[1:]))).hexdigest()[:8]
        self.label = f"{Path(arguments[0]).name} with arguments #{digest}"

    def __call__(self, params: Params, trial: "optuna.Trial | None" = None) -> Any:
        """With a trial, the program's steps are reported, and it is stopped if the pruner says so."""
        # Files, not pipes: output of any length costs no memory, and a lingering child blocks nothing.
        with (
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
            (path := Path(folder, "output")).open("w+b") as out,
            tempfile.TemporaryFile() as err,
        ):
            environment = os.environ | ({"PYTHONUNBUFFERED": "1"} if trial else {})
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            process = subprocess.Popen(self._filled(params), cwd=self._folder, env=environment, **streams)
            try:
                if trial and _is_pruned(process, path, trial):
                    return Outcome(None, state=State.PRUNED)
                status = process.wait()
            finally:
                if process.poll() is None:
                    system.kill_family(psutil.Process(process.pid))
                    process.wait()
            output, errors = _tail(out), _tail(err)
        if status:
            await_own_signal(status)
            reason = f"the command failed ({describe_exit(status)})"
            return Outcome.failure(
                f"{reason}: {_last_line(errors)}" if errors else reason, f"{reason}:\n{errors}"
            )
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
        texts = {
            name: ",".join(map(str, each)) if isinstance(each, tuple) else str(each)
            for name, each in params.items()
        }
        arguments, after_a_flag = list[str](), False
        for each in self._arguments:
            if not self._names.intersection(_PLACEHOLDER.findall(each)) - params.keys():
                arguments.append(_PLACEHOLDER.sub(lambda match: texts.get(match[1], match[0]), each))
            elif after_a_flag and _PLACEHOLDER.fullmatch(each):
                arguments.pop()
            after_a_flag = bool(re.fullmatch(r"--?\w[\w-]*", each))
        return arguments


def _is_pruned(process: subprocess.Popen[bytes], output: Path, trial: "optuna.Trial") -> bool:
    """Follows the output for lines such as "step 3 loss 0.25"."""
    unfinished, running = b"", True
    with output.open("rb") as file:
        while running:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
            running = process.poll() is None
            *lines, unfinished = re.split(rb"[\r\n]", unfinished[-_TAIL_BYTES:] + file.read())
            for match in filter(None, map(_STEP.fullmatch, lines)):
                with suppress(ValueError):
                    trial.report(float(match[2]), int(match[1]))
                    if trial.should_prune():
                        return True
    return False


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    return file.read().decode(errors="replace").strip()


def _last_line(text: str) -> str:
    return (text.splitlines() or [""])[-1]
