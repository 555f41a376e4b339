"""Prints the median seconds of a pickled problem's solves. It runs under any release, so it uses only public names."""

import pickle
import statistics
import sys
import time

from threadpoolctl import threadpool_limits

import solvers

if __name__ == "__main__":
    fields, penalties, intercept = pickle.load(sys.stdin.buffer)
    views, times = [solvers.View(*each) for each in fields], []
    threadpool_limits(1)
    for _ in range(5):
        began = time.perf_counter()
        solution = solvers.solve(views, solvers.Penalties(*penalties), intercept=intercept)
        assert solution.converged and solution.predictions
        times.append(time.perf_counter() - began)
    print(statistics.median(times), solution.n_iter)
