"""For a target with one short side: the blocks are fitted to the Cholesky factor of its Gram matrix.

If T = RQ, where Q has orthonormal rows, the blocks that are best for T are those that are best for R, times Q. With
Q = R⁻¹T left implicit, an iteration has only two large products, whatever the blocks and their ranks. With more
features than samples, the same holds for each view's transpose.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from solvers.arrays import Array, gram_in_float64, inner
from solvers.iterate import Factors, LowRank
from solvers.problem import Block, Problem
from solvers.routes.direct import Sweeper, sweep_flops
from solvers.thresholding import Thresholder

_LEAST_ASPECT = 3  # a part that is less oblong stays as it is
# From here on the large products cost more than exact sweeps. Subspace steps are slow to find a flat spectrum's top.
_ASPECT_FOR_EXACT_SWEEPS = 10
_CORE_FLOPS = 14  # times side³, for the factor, its inverse and their products


class _Part:
    """Columns of the target, short side × long side, as core @ inverse @ columns."""

    def __init__(self, columns: Array, blur: float) -> None:
        """`blur` is the error that the Gram matrix may have."""
        self._columns, self.core, self._inverse = columns, columns, None
        if _is_oblong(*columns.shape):
            gram = (columns @ columns.T).astype(np.float64)
            rounding = float(np.finfo(columns.dtype).eps * np.linalg.norm(gram))
            if rounding > blur:
                gram, rounding = gram_in_float64(columns), blur
            # The ridge, of the size of that error, keeps the factor invertible.
            core = _cholesky(gram, rounding + 1e-3 * blur)
            self.core, self._inverse = core.astype(columns.dtype), lapack.dtrtri(core, lower=True)[0]

    def shrink(self, rows: Array) -> Array:
        return rows if self._inverse is None else rows @ self._columns.T @ self._inverse.T

    def expand(self, rows: Array, out: Array) -> None:
        if self._inverse is None:
            out[...] = rows
        elif out.strides[0] < out.strides[1]:  # BLAS writes by rows
            np.matmul(self._columns.T, (rows @ self._inverse).T.astype(out.dtype), out=out.T)
        else:
            np.matmul((rows @ self._inverse).astype(out.dtype), self._columns, out=out)


class GramRoute:
    def __init__(self, problem: Problem, start: Factors, accuracy: float) -> None:
        self._problem, self._start, self._accuracy = problem, start, accuracy
        self._by_view = problem.shape[0] > problem.shape[1]
        self._spans, self._core_spans, blocks = _arrangement(problem)
        side, length = sorted(problem.shape)
        thresholders = [
            Thresholder.exact((block.height, side), accuracy)
            if length >= _ASPECT_FOR_EXACT_SWEEPS * side
            else Thresholder.for_shape((block.height, side), accuracy, start[block.view].rank)
            for block in blocks
        ]
        shape = (self._core_spans[-1].stop, side)
        self._sweeper = Sweeper(blocks, thresholders, np.zeros(shape, problem.dtype))
        self._parts: list[_Part] = []
        self._velocity, self._run = np.zeros(shape, problem.dtype), 0

    @staticmethod
    def cost(problem: Problem, ranks: list[int]) -> float:
        (spans, _, blocks), side = _arrangement(problem), min(problem.shape)
        lengths = [length for span in spans if _is_oblong(side, length := span.stop - span.start)]
        products = sum(3 * side**2 * length + _CORE_FLOPS * side**3 for length in lengths)
        return products + sweep_flops(blocks, side, ranks) if lengths else math.inf

    def fit(self, target: Array, mu: float) -> Array:
        blur = self._accuracy * (min(block.penalty for block in self._problem.blocks) / mu) ** 2
        self._parts = [_Part(self._turned(target)[:, span], blur) for span in self._spans]
        if self._start:
            self._place_start()
        core = np.ascontiguousarray(self._turned(np.hstack([part.core for part in self._parts])))
        # The views' own blocks keep their place in the core from call to call, and so turn along with Q.
        fitted, (shared_rank, *own_ranks) = self._sweep(core, mu), self.ranks
        if self._problem.blocks[0].view is None and shared_rank and any(own_ranks):
            fitted = self._sweep(core, mu)
        total = np.empty_like(target)
        self._expand(self._turned(fitted), range(len(self._parts)), self._turned(total))
        return total

    def _sweep(self, core: Array, mu: float) -> Array:
        """With the momentum and restarts of `solvers.apg`: rank passes slowly between blocks of like penalties."""
        own = self._sweeper.own
        self._velocity *= self._run / (self._run + 3)
        own += self._velocity
        move = -own
        fitted = self._sweeper.sweep(core, mu)
        move += own
        self._run = 0 if inner(move, self._velocity) < 0 else self._run + 1
        self._velocity += move
        return fitted

    def _place_start(self) -> None:
        for block in (block for block in self._sweeper.blocks if block.view is not None):
            start = self._start[block.view].astype(self._problem.dtype)
            self._sweeper.own[block.rows] = (
                self._parts[block.view or 0].shrink(start.left.T).T @ start.right
                if self._by_view
                else start.left @ self._parts[0].shrink(start.right)
            )
        self._start = {}

    def factors(self) -> Factors:
        factors: Factors = {}
        for block in self._problem.blocks:
            core = self._sweeper.factors[block.view]
            parts = [block.view] if self._by_view and block.view is not None else range(len(self._parts))
            long = np.empty(
                (core.rank, block.height if self._by_view else self._problem.shape[1]), np.float32
            )
            self._expand(core.left.T if self._by_view else core.right, parts, long)
            factors[block.view] = LowRank(long.T, core.right) if self._by_view else LowRank(core.left, long)
        self._parts = []  # lets go of the target
        return factors

    @property
    def ranks(self) -> list[int]:
        return self._sweeper.ranks

    def _expand(self, rows: Array, parts: list[int] | range, out: Array) -> None:
        """`rows` and `out` span just these consecutive parts."""
        first, core_first = self._spans[parts[0]].start, self._core_spans[parts[0]].start
        for index in parts:
            span, core_span = self._spans[index], self._core_spans[index]
            self._parts[index].expand(
                rows[:, core_span.start - core_first : core_span.stop - core_first],
                out[:, span.start - first : span.stop - first],
            )

    def _turned(self, matrix: Array) -> Array:
        """Between features × samples and short side × long side."""
        return matrix.T if self._by_view else matrix


def _arrangement(problem: Problem) -> tuple[list[slice], list[slice], list[Block]]:
    """The parts of the long side in the target and in the core, and the blocks as they lie in the core."""
    n_features, n_samples = problem.shape
    if n_features <= n_samples:
        return [slice(0, n_samples)], [slice(0, n_features)], problem.blocks
    spans = problem.view_rows if problem.specific_blocks else [slice(0, n_features)]
    lengths = [span.stop - span.start for span in spans]
    edges = np.cumsum([0, *(n_samples if _is_oblong(n_samples, each) else each for each in lengths)]).tolist()
    core_spans = [slice(*pair) for pair in pairwise(edges)]
    blocks = [
        replace(block, rows=slice(0, edges[-1]) if block.view is None else core_spans[block.view])
        for block in problem.blocks
    ]
    return spans, core_spans, blocks


def _is_oblong(short: int, long: int) -> bool:
    return long >= _LEAST_ASPECT * short


def _cholesky(gram: Array, ridge: float) -> Array:
    ridge = max(ridge, 1e-14 * float(np.trace(gram)), 1e-60)
    while True:
        factor, failed = lapack.dpotrf(gram + ridge * np.eye(len(gram)), lower=True, clean=True)
        if not failed or not ridge < math.inf:
            return factor
        ridge *= 10
