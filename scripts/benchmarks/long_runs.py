"""Whether `auto` keeps gaining in a long study, and what a suggestion then costs."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from scipy.optimize import rosen

import tuner
from benchmarks.parts import run_parts

_NAMES, _LOW, _HIGH = [f"x{axis}" for axis in range(5)], -5.0, 10.0
_SPACE = {name: tuner.Float(_LOW, _HIGH) for name in _NAMES}
_TIMED = 20  # suggestions, up to the trial in question


def _rosenbrock(params: dict[str, float]) -> float:
    return float(rosen([params[name] for name in _NAMES]))


def rosenbrock(data: Path) -> None:
    for seed in range(5):
        values = [
            trial.value for trial in tuner.optimize(_rosenbrock, _SPACE, "auto", 1000, seed=seed).trials
        ]
        regrets = np.minimum.accumulate(np.array(values))
        print(
            f"seed {seed}:", ", ".join(f"{regrets[n - 1]:.1e} at {n}" for n in (200, 400, 1000)), flush=True
        )


def _milliseconds(ask: Callable[[], Any], tell: Callable[[Any, float], Any], count: int) -> float:
    """The mean CPU time of the last few of so many rounds of asking and telling."""
    ends = [time.process_time()]
    for _ in range(count):
        trial = ask()
        tell(trial, _rosenbrock(trial.params))
        ends.append(time.process_time())
    return 1000 * float(np.diff(ends)[-_TIMED:].mean())


def suggestions(data: Path) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    peer = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=0))
    ranges: Any = dict.fromkeys(_NAMES, optuna.distributions.FloatDistribution(_LOW, _HIGH))
    slow, study = _milliseconds(lambda: peer.ask(ranges), peer.tell, 200), tuner.Study(_SPACE, seed=0)
    print(f"GPSampler at trial 200: {slow:.0f} ms")
    for trial, more in [(200, 200), (2000, 1800)]:
        fast = _milliseconds(study.ask, study.tell, more)
        print(f"auto at trial {trial}: {fast:.1f} ms, {fast / slow:.2f} of that", flush=True)


if __name__ == "__main__":
    run_parts(__doc__, rosenbrock, suggestions)
