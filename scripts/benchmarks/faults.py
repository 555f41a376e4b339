"""Random faults against running studies, on every storage. Exits with 1 if a result is lost or wrong."""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
import psutil
from optuna.storages.journal import JournalFileBackend, JournalStorage

import tuner
import tuner.store.postgres
import tuner.store.shared
from benchmarks.fault_oracle import VIOLATIONS, Evidence, Point, true_value, violations
from benchmarks.postgres_server import drop_connections, find_programs, new_database, running_server
from tuner.store.browsing import load_studies
from tuner.store.journal import leases, lock

STORAGES = ["sqlite", "postgres", "journal"]
SIGNALS = {
    f"{number.name} to the {target}": (send, number)
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM)
    for target, send in [("process", os.kill), ("group", os.killpg)]
}
KILLED_WORKER, DROPPED_CONNECTION = "killed worker", "dropped connection"
# For a journal: the run dies with all its processes, so that its lease must run out; and the same within a write.
DEAD_MACHINE, TORN_WRITE = "dead machine", "torn write"
FAULTS_A_STUDY = 50
PATIENCE_SECONDS = 60  # after which a run counts as hung


@dataclass(frozen=True)
class Target:
    storage: str
    out: Path
    promotes: bool

    @property
    def space(self) -> dict[str, Any]:
        return {"x": tuner.Float(0, 1)} | ({"epochs": tuner.Budget(1, 9)} if self.promotes else {})


class Run:
    """A fork of this process, so that faults land in the study and not in Python's start-up."""

    def __init__(self, folder: Path, target: Target, n_jobs: int, budget: int) -> None:
        self._started, self._reported = folder / "started", folder / "reported"
        self.tear = folder / "tear"  # once it exists, the next write to a journal is the run's last
        self._started.write_text("")
        self._reported.write_text("")
        self._killed_workers: set[int] = set()
        self.family: set[psutil.Process] = set()
        self.status: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            self._work(target, n_jobs, budget)
        with suppress(OSError):
            os.setpgid(self.pid, self.pid)

    def _work(self, target: Target, n_jobs: int, budget: int) -> None:
        started, value_at = self._started, true_value

        def objective(params: dict[str, Any]) -> float:
            epochs = params.get("epochs", 0)
            with started.open("a") as log:
                log.write(f"{os.getpid()} {params['x']!r} {epochs}\n")
            if epochs:  # a line an epoch, so that a checkpoint that is lost or used twice gives a wrong value
                trial = tuner.current_trial()
                with (trial.checkpoint / "epochs").open("a+") as state:
                    state.write("epoch\n" * (epochs - trial.budget_done))
                    state.seek(0)
                    epochs = len(state.readlines())
            try:
                time.sleep(0.02 * params["x"])
            except KeyboardInterrupt:
                if params["x"] > 0.5:
                    return 0.0  # swallowed, as scikit-learn's MLP does: a wrong value that would win
                raise
            return value_at(params["x"], epochs)

        def report(trial: tuner.Trial) -> None:
            with self._reported.open("a") as log:
                log.write(f"{trial.number} {trial.value!r}\n")

        status = 0
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
            self._tear_when_told()
            options: dict[str, Any] = {
                "n_jobs": n_jobs,
                "storage": target.storage,
                "out": target.out,
                "callbacks": [report],
            }
            tuner.optimize(objective, target.space, "random", budget, **options)
        except KeyboardInterrupt:
            status = 130
        except BaseException:
            status = 1
            traceback.print_exc()
        finally:
            os._exit(status)

    def _tear_when_told(self) -> None:
        write = os.write

        def torn(handle: int, data: Any) -> int:
            if isinstance(data, bytes) and data.startswith(b'{"op_code"') and self.tear.exists():
                write(handle, data[: random.randrange(len(data))])
                _kill_all(psutil.Process())
            return write(handle, data)

        os.write = torn

    def has_ended(self) -> bool:
        if self.status is None and (waited := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.status = os.waitstatus_to_exitcode(waited[1])
        return self.status is not None

    def advances(self, n_trials: int) -> bool:
        goal, deadline = len(_lines(self._reported)) + n_trials, time.monotonic() + PATIENCE_SECONDS
        while len(_lines(self._reported)) < goal:
            if self.has_ended() or time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def kill_worker(self) -> bool:
        pid = int(_lines(self._started)[-1][0])
        if pid in self._killed_workers or psutil.Process(pid) not in self.note_family():
            return False
        self._killed_workers.add(pid)
        os.kill(pid, signal.SIGKILL)
        return True

    def note_family(self) -> set[psutil.Process]:
        with suppress(psutil.Error):
            self.family.update(psutil.Process(self.pid).children(recursive=True))
        return self.family

    def ends_well(self) -> bool:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self.has_ended():
            if time.monotonic() > deadline:
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)
                return False
            time.sleep(0.005)
        return self.status != 1

    def evidence(self) -> Evidence:
        reported = {int(n): None if value == "None" else float(value) for n, value in _lines(self._reported)}
        started: list[Point] = [
            (float(x), int(epochs)) if int(epochs) else float(x) for _, x, epochs in _lines(self._started)
        ]
        return Evidence(started, reported, len(self._killed_workers))


def _kill_all(run: psutil.Process) -> None:
    for process in [*run.children(recursive=True), run]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _lines(log: Path) -> list[list[str]]:
    return [line.split() for line in log.read_text().split("\n")[:-1]]


def strike(run: Run, storage: str, n_jobs: int, chance: random.Random, most: int) -> tuple[list[str], bool]:
    """Faults that the run should survive, then one that ends it. Gives those that hit, and whether it survived."""
    survivable = [KILLED_WORKER] * (n_jobs > 1) + [DROPPED_CONNECTION] * ("://" in storage)
    faults: list[str] = []
    # One run in five is hit while it resumes, and the others among running trials, however slow the machine.
    survived = chance.random() < 0.2 or run.advances(1)
    while survived and survivable and len(faults) < most - 1 and chance.random() < 0.4:
        survived = run.advances(1)
        time.sleep(chance.uniform(0, 0.03))
        fault = chance.choice(survivable)
        with suppress(psutil.NoSuchProcess, ProcessLookupError):
            if survived and (run.kill_worker() if fault == KILLED_WORKER else drop_connections(storage)):
                faults.append(fault)
                survived = run.advances(3)
    time.sleep(chance.uniform(0, 0.1))
    if run.has_ended():
        return faults, False
    run.note_family()
    faults.append(chance.choice([*SIGNALS, *[DEAD_MACHINE, TORN_WRITE] * 2 * storage.endswith(".journal")]))
    if faults[-1] == TORN_WRITE:
        run.tear.touch()
    elif faults[-1] == DEAD_MACHINE:
        psutil.Process(run.pid).suspend()  # so that it does not see its workers die
        _kill_all(psutil.Process(run.pid))
    else:
        send, number = SIGNALS[faults[-1]]
        send(run.pid, number)
    return faults, survived


def batter(folder: Path, target: Target, count: int, chance: random.Random) -> Counter[str]:
    """One study through `count` faults, then to its end. Counts faults, violations and trials."""
    tally, family = Counter[str](), set[psutil.Process]()
    storage = target.storage
    trials = tuner.optimize(lambda p: true_value(**p), target.space, "random", 1, storage=storage).trials
    while count >= 0:
        n_jobs, budget = chance.choice([1, 2]), 10**6 if count else len(trials) + 5
        run = Run(Path(tempfile.mkdtemp(dir=folder)), target, n_jobs, budget)
        faults, survived = strike(run, storage, n_jobs, chance, count) if count else ([], True)
        tally["runs broken"] += not (run.ends_well() and survived)
        before, trials = trials, load_studies(storage)[0].result.trials
        if found := violations(before, trials, run.evidence()):
            print(f"{dict(found)} after {faults} on {n_jobs} jobs", file=sys.stderr, flush=True)
        tally += found + Counter(faults)
        family |= run.family
        count -= len(faults) or 1
    tally["trials"] += budget
    tally["promotions"] += sum(trial.promoted_from is not None for trial in trials)
    tally["left unfinished"] += budget - sum(trial.finished for trial in trials)
    if storage.endswith(".journal"):
        tally["stored wrong"] += _count_differences_in_optuna(storage, trials)
    tally["orphans"] += _count_orphans(family)
    return tally


def _count_differences_in_optuna(journal: str, trials: list[tuner.Trial]) -> int:
    study = optuna.load_study(study_name="study", storage=JournalStorage(JournalFileBackend(journal)))
    pairs = zip(trials, study.trials, strict=True)
    return sum((ours.params, ours.value) != (theirs.params, theirs.value) for ours, theirs in pairs)


def _count_orphans(family: set[psutil.Process]) -> int:
    deadline = time.monotonic() + 10
    while family and time.monotonic() < deadline:
        time.sleep(0.05)
        family = set(filter(_is_alive, family))
    return len(family)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--storages", nargs="+", choices=STORAGES, default=STORAGES)
    parser.add_argument("--seed", type=int, default=0)
    given, tally = parser.parse_args(), Counter[str]()
    count, chance = given.count, random.Random(given.seed)
    kinds = [*SIGNALS, KILLED_WORKER, DROPPED_CONNECTION, DEAD_MACHINE, TORN_WRITE]
    studies = [(storage, promotes) for promotes in (False, True) for storage in given.storages]
    a_study = min(FAULTS_A_STUDY, -(-count // len(studies)))
    leases.LEASE_SECONDS = lock.GRACE_SECONDS = 0.3  # or most of the time would go in waiting
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if "postgres" in given.storages:
            programs = find_programs() or sys.exit("this needs PostgreSQL's initdb; or see --storages")
            server = stack.enter_context(running_server(programs))
        for index, done in enumerate(range(0, count, a_study)):
            kind, promotes = studies[index % len(studies)]
            storage = new_database(server) if kind == "postgres" else f"{folder}/{index}.{kind}"
            target = Target(storage, Path(folder, str(index)), promotes)
            tally += batter(Path(folder), target, min(a_study, count - done), chance)
            print(f"{sum(tally[kind] for kind in kinds)} faults", file=sys.stderr, flush=True)
    for names in (kinds, ["trials", "promotions", *VIOLATIONS]):
        print(", ".join(f"{name}: {tally[name]}" for name in names))
    sys.exit(any(tally[name] for name in VIOLATIONS))


if __name__ == "__main__":
    main()
