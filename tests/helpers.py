"""Small data sets, and the command line."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from tuner.cli import app

TUNER = [sys.executable, "-m", "tuner"]


def cli(*arguments, status=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def refused(*arguments):
    """The one line that bad input gets."""
    (line,) = [line for line in cli(*arguments, status=2).stderr.splitlines() if line.startswith("error: ")]
    return line


def run(command, status=0, **options):
    done = subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def make_frames(n=80, seed=0):
    """Two numeric views in odd units and a view of labels, all driven by two factors."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n, 2))
    samples = pd.Index([f"s{row:03}" for row in range(n)], name="sample")

    def numeric(prefix, width, scale, offset):
        values = scores @ rng.normal(size=(2, width)) + 0.2 * rng.normal(size=(n, width))
        return pd.DataFrame(
            (values * scale + offset).round(4), samples, [f"{prefix}{j}" for j in range(width)]
        )

    labels = {
        "sick": np.where(scores[:, 0] > 0, "Yes", "No"),
        "stage": np.array(["early", "middle", "late"])[np.digitize(scores[:, 1], [-0.5, 0.5])],
    }
    return {
        "genes": numeric("g", 8, 1, 0),
        "proteins": numeric("p", 6, 100, 5000),
        "labels": pd.DataFrame(labels, samples),
    }


def hide(frames, share=0.2, seed=1):
    rng = np.random.default_rng(seed)
    return {name: frame.mask(rng.random(frame.shape) < share) for name, frame in frames.items()}


def save(frames, folder):
    folder.mkdir(exist_ok=True)
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in frames]
