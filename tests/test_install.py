import json
import sys
from pathlib import Path

from tests.helpers import run


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=Path(__file__).parents[1],
    )
    site = tmp_path / "site"
    run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-index",
            "--target",
            site,
            *tmp_path.glob("*.whl"),
        ]
    )
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert str(site) in run([sys.executable, "-c", "import tuner; print(tuner.__file__)"], **options).stdout
    errors = json.loads(run([sys.executable, site / "bin/tuner", "demo", "--json"], **options).stdout)[
        "truth"
    ]
    assert errors["worst"]["rmse"] < 0.5 * errors["worst"]["baseline_rmse"]
    assert errors["diagnosis"]["label_error"] < 0.1
