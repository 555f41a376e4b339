"""The paper's three optimizers on its synthetic problem."""

from pathlib import Path

from benchmarks import tuning
from benchmarks.records import Record
from reproduction.running import Setup


def searches(setup: Setup, optimizer: str, repetition: int) -> Record:
    best = tuning.measure(Path(), "synthetic", optimizer, repetition, setup.trials or tuning.TRIALS)["best"]
    return {"loss": best[-1], "trials": len(best)}
