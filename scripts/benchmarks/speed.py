"""The product's speed over the textbook method's, side by side."""

import argparse
import math
import statistics

from threadpoolctl import threadpool_limits

import solvers
from benchmarks import datasets
from benchmarks.baseline import best_mu, textbook, timed_solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    views = [solvers.View(view) for view in datasets.synthetic(options.size)[0]]
    scale = math.sqrt(options.size / 200)  # the noise's spectral norm grows like this
    penalties = solvers.Penalties(22 * scale, 18 * scale, 1.3)
    with threadpool_limits(options.threads):
        mu = best_mu(views, penalties)
        runs = [timed_solve(views, penalties) for _ in range(3)]
        with textbook(mu):
            slow, reference = timed_solve(views, penalties)
    fast = statistics.median(seconds for seconds, _ in runs)
    print(f"baseline (μ = {mu:.3g}): {slow:.2f} s, {reference}\nproduct: {fast:.2f} s, {runs[0][1]}")
    print(f"ratio: {slow / fast:.1f}")


if __name__ == "__main__":
    main()
