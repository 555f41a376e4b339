"""Repeats the paper's experiments and writes a page of their results. The same command resumes."""

import argparse
import itertools
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from benchmarks import records
from reproduction.convergence import convergence
from reproduction.denoising import faces, synthetic
from reproduction.multilabel import classification, completion, label_tuning
from reproduction.page import has_results, write_page
from reproduction.running import Setup
from reproduction.searches import searches

Job = tuple[Callable[..., records.Record], records.Record]

_MODELS = ["JLR", "JL0", "J0R", "J00", "I0R", "I00"]
_FACE_SPLITS = 5


def plan(quick: bool, has_data: bool) -> Iterator[Job]:
    """Repetition by repetition, so that a page made early covers every experiment."""

    def jobs(experiment: Callable[..., records.Record], **values: list[Any]) -> list[Job]:
        return [
            (experiment, dict(zip(values, each, strict=True))) for each in itertools.product(*values.values())
        ]

    models, shares = (["JLR", "J00"], [60]) if quick else (_MODELS, [40, 60, 80])
    yield from jobs(convergence, n=[16 if quick else 100])
    for repetition in range(2 if quick else 10):
        now, first = {"repetition": [repetition]}, repetition == 0
        if first or not quick:
            yield from jobs(synthetic, n=[40] if quick else [200, 2000], model=models, **now)
            # `mcs` draws nothing, so it runs once.
            yield from jobs(searches, optimizer=["snobfit", "sid-psm", *(["mcs"] if first else [])], **now)
        if not has_data:
            continue
        if repetition < (1 if quick else _FACE_SPLITS):
            yield from jobs(faces, side=[12 if quick else 100], model=models, **now)
        cases: dict[str, list[Any]] = {"data": ["music"] if quick else ["yeast", "music"], "share": shares}
        yield from jobs(completion, **cases, study=[*(m for m in models if m[0] == "J"), "auto"], **now)
        yield from jobs(label_tuning, **cases, **now)
        yield from jobs(classification, **cases, **now)
        if not quick:  # the one case in which JLR is far from the paper's figure
            yield from jobs(completion, data=["yeast"], share=[40], study=["JLR-intercept"], **now)
        if first or not quick:
            yield from jobs(completion, data=["music"], share=shares, study=["grid", "snobfit", "tpe"], **now)


def _run(setup: Setup, job: Job) -> None:
    experiment, key = job
    with threadpool_limits(1):
        records.measured(setup.out / f"{experiment.__name__}.jsonl", key, partial(experiment, setup, **key))
    words = [experiment.__name__, *map(str, key.values())]
    sys.stderr.write(" ".join(words) + "\n")  # one write, or the workers' lines run into each other


def _run_all(setup: Setup, jobs: Iterator[Job], n_jobs: int) -> None:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # or the workers would outlive us
    # Between jobs, joblib replaces a worker whose memory has grown. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    try:
        Parallel(n_jobs, batch_size=1)(delayed(_run)(setup, job) for job in jobs)
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        sys.exit(130)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("--data", type=Path, help="the public data; see docs/benchmarks.md")
    parser.add_argument("--out", type=Path, default=Path("reproduce-output"), help="default: %(default)s")
    parser.add_argument("--page", type=Path, help="default: OUT/reproduction.md")
    parser.add_argument("--jobs", type=int, default=-1, help="studies at a time; default: one a core")
    parser.add_argument("--quick", action="store_true", help="a small version, to check that all runs")
    parser.add_argument("--page-only", action="store_true", help="write the page from what has finished")
    options = parser.parse_args()
    if options.data and not all((options.data / name).is_dir() for name in ("mulan", "yale")):
        parser.error(f"{options.data} must hold the folders mulan and yale")
    # A quick run's records must never pass for the full run's.
    out = (options.out / "quick" if options.quick else options.out).absolute()
    setup = Setup(out, options.data and options.data.absolute(), 6 if options.quick else None)
    if not options.page_only:
        if options.data is None:
            print("No --data: skipping the faces, Yeast and Music.", file=sys.stderr)
        _run_all(setup, plan(options.quick, options.data is not None), options.jobs)
    if not has_results(out):
        parser.error(f"{out} holds no results of the present code")
    print(write_page(out, options.page or out / "reproduction.md"))


if __name__ == "__main__":
    main()
