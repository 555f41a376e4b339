"""The engine's costs: scaling with workers, and bookkeeping per trial."""

import argparse
import tempfile
import time
from pathlib import Path

import optuna

import tuner
from tuner.space import Params

SPACE = {name: tuner.Float(0, 1) for name in "abcde"}


def throughput(folder: Path, vary: bool, n_jobs: int) -> float:
    """Trials a second over the whole call, start-up included: seeded TPE on SQLite, half a second a trial."""

    def objective(params: Params) -> float:
        # Unrelated to the value, so that the optimizer cannot drift towards quick trials.
        long = int(params["a"] * 1e9) % 2
        seconds = (10 if long else 1) / 11 if vary else 0.5
        time.sleep(seconds)
        return sum(params.values())

    began = time.perf_counter()
    trials = tuner.optimize(
        objective, SPACE, "tpe", 80, n_jobs=n_jobs, seed=0, storage=folder / f"{vary}{n_jobs}.db"
    ).trials
    # The two runs draw different points, so count work in units of the mean trial.
    work = sum((10 if int(t.params["a"] * 1e9) % 2 else 1) / 5.5 if vary else 1 for t in trials)
    return work / (time.perf_counter() - began)


def bookkeeping(folder: Path) -> None:
    stamps: list[float] = []

    def objective(params: Params) -> float:
        stamps.append(time.perf_counter())
        return sum(params.values())

    def milliseconds(last: int) -> float:
        return 1000 * (stamps[last - 1] - stamps[last - 201]) / 200

    tuner.optimize(objective, SPACE, "random", 10_000, seed=0, storage=folder / "ours.db")
    early, late = milliseconds(500), milliseconds(10_000)
    stamps.clear()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/optuna.db", sampler=optuna.samplers.RandomSampler(0)
    )
    study.optimize(lambda trial: objective({name: trial.suggest_float(name, 0, 1) for name in SPACE}), 500)
    theirs = milliseconds(500)
    print(f"bookkeeping at trial 500: {early:.2f} ms, Optuna {theirs:.1f} ms, ratio {early / theirs:.2f}")
    print(f"bookkeeping at trial 10,000: {late:.2f} ms, ratio to trial 500 {late / early:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["workers", "bookkeeping"])
    parts = parser.parse_args().parts
    import tuner.store.shared
    import tuner.store.sql
    import tuner.workers.processes  # noqa: F401

    with tempfile.TemporaryDirectory() as name:
        for vary in (False, True) if "workers" in parts else ():
            ratio = throughput(Path(name), vary, 2) / throughput(Path(name), vary, 1)
            print(f"two workers over one, {'0.09 or 0.9 s' if vary else '0.5 s'} a trial: {ratio:.2f}")
        if "bookkeeping" in parts:
            bookkeeping(Path(name))


if __name__ == "__main__":
    main()
