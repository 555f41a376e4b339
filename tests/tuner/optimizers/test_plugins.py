import optuna
import pytest

import tuner
from tests.tuner.optimizers.test_contract import PLANE, SMALL, Stubborn, bowl, points


def test_another_package_registers_a_name(tmp_path, monkeypatch):
    info = tmp_path / "other-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: other\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        f"[multiview_tuner.optimizers]\nstubborn = {Stubborn.__module__}:Stubborn\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert tuner.optimize(bowl, PLANE, "stubborn", 1).best_params == {"x": 0.5, "y": 0.5}
    with pytest.raises(tuner.InputError, match="did you mean 'stubborn'"):
        tuner.optimize(bowl, PLANE, "stuborn")


def test_a_point_outside_the_space_is_not_run():
    class Wild(Stubborn):
        def ask(self, pending):
            return {"x": 2.0, "y": 0.0}

    with pytest.raises(tuner.RunError, match="outside the space: parameter 'x'"):
        tuner.optimize(bowl, PLANE, Wild())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_optunas_grid_sampler_ends_cleanly(n_jobs):
    sampler = optuna.samplers.GridSampler({"x": [0.0, 0.3], "y": [0.6, 1.0]})
    result = tuner.optimize(lambda p: p["x"], PLANE, sampler, 20, n_jobs=n_jobs, seed=0)
    assert sorted(points(result)) == [(0, 0.6), (0, 1), (0.3, 0.6), (0.3, 1)]


def test_the_grid_refines_evenly_whatever_the_budget():
    space = {"x": tuner.Float(0, 1), "rate": tuner.Float(1e-4, 1, log=True)}
    visited = [(x, round(rate, 9)) for x, rate in points(tuner.optimize(lambda p: 0, space, "grid", 25))]
    assert set(visited[:9]) == {(x, rate) for x in (0, 0.5, 1) for rate in (1e-4, 1e-2, 1)}
    assert set(visited) == {(x / 4, 1 / 10**power) for x in range(5) for power in range(5)}


def test_the_grid_in_parallel_visits_each_point_once():
    visited = points(tuner.optimize(lambda p: p["n"], SMALL, "grid", 100, n_jobs=3))
    assert len(visited) == len(set(visited)) == 24
