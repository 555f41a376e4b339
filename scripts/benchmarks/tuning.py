"""Each optimizer on the real JLR objective, by trials and by seconds, and the paper's grid on Music."""

import argparse
import itertools
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import datasets, records
from tuner.engine.study import Search, Task, run_study
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import PaperSpace, PenaltySpace
from tuner.multiview.validation.scoring import FoldScorer
from tuner.multiview.validation.splitter import Splitter
from tuner.optimizers import resolve
from tuner.trials import Trial

OPTIMIZERS = ["auto", "bayes", "snobfit", "mcs", "sid-psm", "tpe", "random", "grid"]
TRIALS = 40


@cache
def hold_out(folder: Path, name: str) -> FoldScorer:
    """60% of the cells observed, and a fifth of those held out."""
    if name == "synthetic":
        frames = {f"view{k}": pd.DataFrame(view) for k, view in enumerate(datasets.synthetic(200)[0])}
    else:
        frames = datasets.damage(datasets.load(name, folder), "60%", seed=0)
    return FoldScorer(Splitter(n_folds=5, max_folds=1).folds(Encoding.infer(frames).encode(frames)))


def measure(folder: Path, data: str, optimizer: str, seed: int, trials: int = TRIALS) -> records.Record:
    scorer, paper = hold_out(folder, data), optimizer == "paper"
    space = PenaltySpace(scorer.folds.data, "JLR", True)
    objective = ConvexObjective(scorer, PaperSpace(scorer.folds.data, "JLR") if paper else space, True)
    designs = [] if paper or optimizer == "grid" else space.full_design()
    task = Task(objective, objective.penalties.space, initial_designs=designs, pruner=objective.pruner)
    searcher, seconds, began = resolve("grid" if paper else optimizer), [], time.process_time()

    def clock(trial: Trial) -> None:
        seconds.append(time.process_time() - began)

    with threadpool_limits(1):
        result = run_study(task, Search(searcher, 1125 if paper else trials, seed=seed, callbacks=[clock]))
    return {
        "best": np.minimum.accumulate([t.value or np.inf for t in result.trials]).tolist(),
        "seconds": seconds,
    }


def report(runs: pd.DataFrame, picture: Path) -> None:
    from matplotlib.figure import Figure

    figure, rows = Figure(figsize=(11, 6), layout="constrained"), []
    for (by_trial, by_time), (data, on_data) in zip(
        figure.subplots(2, 3).T, runs.groupby("data"), strict=False
    ):
        finals = []
        for optimizer, group in on_data.groupby("optimizer", sort=False):
            best, seconds = (np.median([*group[column]], axis=0) for column in ("best", "seconds"))
            rows.append([data, optimizer, len(group), best[-1], seconds[-1]])
            finals.append(best[-1])
            if optimizer == "paper":
                by_trial.axhline(best[-1], color="grey", linestyle=":", label="the paper's grid")
            else:
                by_trial.plot(range(1, len(best) + 1), best, label=optimizer)
                by_time.plot(seconds, best)
        limits = min(finals) * 0.997, max(finals) * 1.02
        by_trial.set(title=data, xlabel="trials", ylim=limits)
        by_time.set(xlabel="CPU seconds", ylim=limits)
    figure.supylabel("best held-out loss (median)")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    figure.savefig(picture, dpi=85)
    table = pd.DataFrame(rows, columns=["data", "optimizer", "seeds", "loss", "cpu_seconds"])
    records.write_table("tuning", table.set_index(["data", "optimizer"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--sets", nargs="+", default=["music", "synthetic", "tcga"])
    parser.add_argument("--optimizers", nargs="+", default=[*OPTIMIZERS, "paper"])
    options = parser.parse_args()
    runs = []
    for seed, data, optimizer in itertools.product(range(options.seeds), options.sets, options.optimizers):
        is_repeat = seed > 0 and optimizer in ("grid", "mcs", "paper")  # these draw nothing
        if not is_repeat and (optimizer != "paper" or data == "music"):
            key: records.Record = {"data": data, "optimizer": optimizer, "seed": seed}
            runs.append(
                records.measured(options.out / "tuning.jsonl", key, partial(measure, options.data, **key))
            )
    report(pd.DataFrame(runs), options.out / "tuning.png")


if __name__ == "__main__":
    main()
