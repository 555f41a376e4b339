"""The page of results: the paper's figures beside ours, and what follows from them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import ttest_rel

from benchmarks import records
from reproduction import published

_EXPERIMENTS = [
    "convergence",
    "synthetic",
    "faces",
    "completion",
    "label_tuning",
    "classification",
    "searches",
]
_SEARCHES = {"grid": "grid", "snobfit": "snobfit", "tpe": "tpe", "JLR": "bayes"}
_ON_LABELS = "JLR on label error"
_ROWS = [*published.FACES, _ON_LABELS, "JLR-intercept", "auto"]  # then the baselines
_COMPARED = [
    (_ON_LABELS, "JLR"),
    ("JLR", "complete features, SVM"),
    ("JLR", "J00"),
    ("auto", "JLR"),
    ("auto", "robust PCA, ML-kNN"),
]
_NEAR = 1e-4


def has_results(out: Path) -> bool:
    return any(records.read_current(out / f"{name}.jsonl") for name in _EXPERIMENTS)


def write_page(out: Path, page: Path) -> Path:
    runs = {name: pd.DataFrame(records.read_current(out / f"{name}.jsonl")) for name in _EXPERIMENTS}
    page.parent.mkdir(parents=True, exist_ok=True)
    sections: dict[str, object] = {}
    if len(runs["convergence"]):
        sections["solvers"] = _solvers(runs["convergence"].iloc[0], page.with_name("solvers.png"))
    if len(runs["synthetic"]):
        sections["synthetic"] = [_synthetic(n, each) for n, each in runs["synthetic"].groupby("n")]
    if len(runs["faces"]):
        sections["faces"] = _faces(runs["faces"])
    if all(len(runs[name]) for name in ("completion", "label_tuning", "classification")):
        baselines = [
            {"data": run.data, "share": run.share, "repetition": run.repetition, "study": name, **errors}
            for run in runs["classification"].itertuples()
            for name, errors in run.errors.items()
        ]
        on_labels = runs["label_tuning"].assign(study=_ON_LABELS)
        both = pd.concat([runs["completion"], on_labels, pd.DataFrame(baselines)])
        methods = both[~both.study.isin(["grid", "snobfit", "tpe"])]
        sections["multilabel"] = [_multilabel(name, each) for name, each in methods.groupby("data")]
        sections["search"] = _search(both[both.data == "music"])
    if len(runs["searches"]):
        sections["three"] = _three_optimizers(runs["searches"])
    template = jinja2.Template(Path(__file__).with_name("page.md.jinja").read_text(), trim_blocks=True)
    page.write_text(template.render(sections).rstrip() + "\n")
    return page


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def _in_order(runs: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    """Parallel runs end in any order."""
    names = [name for name in dict.fromkeys([*_ROWS, *runs[column]]) if name in set(runs[column])]
    return [(name, runs[runs[column] == name]) for name in names]


def _spread(values: pd.Series, digits: int) -> str:
    deviation = f" ± {values.std():.{digits}f}" if values.count() > 1 else ""
    return f"{values.mean():.{digits}f}{deviation}" if values.count() else "–"


def _beside(ours: str, theirs: float | None) -> str:
    return ours if theirs is None else f"{ours} [{str(theirs).ljust(4 if theirs < 1 else 0, '0')}]"


def _order(errors: dict[str, float]) -> str:
    return ", ".join(sorted(errors, key=errors.__getitem__))


def _solvers(run: pd.Series, picture: Path) -> dict[str, object]:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes, rows = figure.subplots(), []
    for name, points in run.curves.items():
        seconds, excess = np.transpose(points)
        axes.loglog(seconds, np.maximum(excess, 1e-10), ".-", label=name)
        near = seconds[excess <= _NEAR]
        rows.append([name, f"{near.min():.2g}" if len(near) else "–"])
    axes.set(xlabel="CPU seconds", ylabel="objective / optimum − 1")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(picture, dpi=90)
    return {"n": run.n, "table": _markdown(["", "CPU seconds to 1e-4"], rows)}


def _synthetic(n: int, runs: pd.DataFrame) -> dict[str, object]:
    theirs, rows = published.SYNTHETIC.get(n, {}), []
    for model, each in _in_order(runs, "model"):
        ours = _spread(each.error, 2), _spread(each.training_loss, 1), f"{each.seconds.mean():.2g}"
        rows.append([model, *map(_beside, ours, theirs.get(model, [None] * 3))])
    by_repetition = runs.pivot_table("error", "repetition", "model").dropna()
    return {
        "table": _markdown([f"n = {n:,}", "test error", "training loss", "CPU seconds"], rows),
        "ours": _order(runs.groupby("model").error.mean().to_dict()),
        "theirs": _order({model: figures[0] for model, figures in theirs.items()}),
        "wins": (by_repetition.idxmin(axis=1) == "JLR").sum(),
        "repetitions": len(by_repetition),
    }


def _faces(runs: pd.DataFrame) -> dict[str, object]:
    errors = runs.groupby("model").error
    rows = [
        [model, _beside(_spread(each.error, 4), published.FACES[model])]
        for model, each in _in_order(runs, "model")
    ]
    return {
        "table": _markdown(["", "test error"], rows),
        "ours": _order(errors.mean().to_dict()),
        "theirs": _order(published.FACES),
        "repetitions": errors.count().min(),
    }


def _errors(data: str, study: str, runs: pd.DataFrame) -> list[str]:
    """Label errors at each share observed, then feature errors."""
    cells = []
    for measure, digits in [("labels", 1), ("features", 2)]:
        theirs = published.MULTILABEL[measure][data].get(study, [None] * 3)
        for share, figure in zip(published.SHARES, theirs, strict=True):
            ours = runs[runs.share == share][measure]
            cells.append(
                _beside(_spread(ours if measure == "labels" else ours.agg(["mean"]), digits), figure)
            )
    return cells


def _header(first: str) -> list[str]:
    return [
        first,
        *(f"{measure} {share}%" for measure in ("labels", "features") for share in published.SHARES),
    ]


def _paired(runs: pd.DataFrame, studies: Iterable[str]) -> pd.DataFrame:
    """Label errors, a column a study, on the masks that all of them have run."""
    return runs[runs.study.isin(studies)].pivot_table("labels", ["share", "repetition"], "study").dropna()


def _published_label_errors(data: str, shares: pd.Index) -> pd.DataFrame:
    """A row a share, and a column a method."""
    return pd.DataFrame(published.MULTILABEL["labels"][data], published.SHARES).loc[shares]


def _t_tests(paired: pd.DataFrame, first: str, second: str) -> list[str]:
    """The mean difference at each share, with its p-value."""
    cells = []
    for _, each in paired.groupby("share"):
        differences = each[first] - each[second]
        test = f" (p = {ttest_rel(each[first], each[second]).pvalue:.1g})" if differences.std() > 0 else ""
        cells.append(f"{differences.mean():+z.1f}{test}")
    return cells


def _multilabel(data: str, runs: pd.DataFrame) -> dict[str, object]:
    rows = [[study, *_errors(data, study, each)] for study, each in _in_order(runs, "study")]
    paired = _paired(runs, np.ravel(_COMPARED))
    shares, means = paired.index.unique("share"), paired.groupby("share").mean()
    theirs = _published_label_errors(data, shares)

    differences = [[f"{first} − {second}", *_t_tests(paired, first, second)] for first, second in _COMPARED]
    for name, ours, figures in [
        ("JLR − the paper's JLR", means["JLR"], theirs["JLR"]),
        (f"{_ON_LABELS} − the paper's JLR", means[_ON_LABELS], theirs["JLR"]),
        ("auto − the paper's best of any method", means["auto"], theirs.min(axis=1)),
    ]:
        differences.append([name, *(f"{each:+.2f}" for each in ours - figures)])
    return {
        "table": _markdown(_header(data.title()), rows),
        "differences": _markdown([f"{data.title()}, label error", *(f"{s}%" for s in shares)], differences),
        "repetitions": paired.groupby("share").size().min(),
    }


def _search(runs: pd.DataFrame) -> dict[str, object] | None:
    if not set(_SEARCHES) <= set(runs.study):
        return None
    runs = runs[runs.repetition.isin(runs[runs.study == "tpe"].repetition)]
    paired, rows, differences = _paired(runs, _SEARCHES), [], []
    for study, name in _SEARCHES.items():
        each = runs[runs.study == study]
        effort = f"{each.trials.mean():,.0f}", f"{each.seconds.mean():.0f}"
        rows.append([name, *_errors("music", name, each), *effort])
        if study != "grid":
            differences.append([f"{name} − grid", *_t_tests(paired, study, "grid")])
    shares = paired.index.unique("share")
    theirs = _published_label_errors("music", shares)
    gains = theirs["snobfit"] - theirs["grid"]
    differences.append(["the paper's SNOBFIT − its grid", *(f"{each:+.1f}" for each in gains)])
    return {
        "table": _markdown([*_header(""), "trials", "CPU seconds"], rows),
        "differences": _markdown(["Label error", *(f"{share}%" for share in shares)], differences),
        "repetitions": runs.repetition.nunique(),
    }


def _three_optimizers(runs: pd.DataFrame) -> dict[str, object] | None:
    losses = runs.groupby("optimizer").loss.median().sort_values()
    if set(losses.index) != {"snobfit", "mcs", "sid-psm"}:
        return None
    return {
        "table": _markdown([f"`{name}`" for name in losses.index], [[f"{loss:.4f}" for loss in losses]]),
        "beats": (losses > losses["snobfit"]).to_dict(),
        "trials": runs.trials.max(),
        "repetitions": runs.repetition.nunique(),
    }
