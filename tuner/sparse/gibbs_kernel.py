"""One half of a Gibbs sweep, compiled: each line's factors, given the other side's."""

import numpy as np

from solvers.compiling import compiled, inlined
from solvers.factored.kernels import add_multiple, dot, fetch_ahead, slope_and_curvature, span
from solvers.factored.simd import LANES, load, splat, store
from tuner.multiview.arrays import Array

_TILE = 64  # entries whose outer products are summed in registers
_ONE = np.float32(1)
_QUARTER = np.uint64(0xFFFF)


@inlined
def _normal(counter: np.uint64) -> np.float32:
    """Nearly normal: the sum of the four quarters of SplitMix64's hash. It has no state for threads to share."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    low = (bits & _QUARTER) + ((bits >> np.uint64(16)) & _QUARTER)
    high = ((bits >> np.uint64(32)) & _QUARTER) + (bits >> np.uint64(48))
    return np.float32(np.int32(low + high) - 131070) * np.float32(3**0.5 / 65536)


@inlined
def _add_gram(gram: Array, tile: Array, count: int) -> None:
    """gram += tile[:count].T @ tile[:count], four rows at a time."""
    for f in range(0, len(gram), 4):
        for k in range(0, len(gram), LANES):
            a, b, c, d = load(gram, f, k), load(gram, f + 1, k), load(gram, f + 2, k), load(gram, f + 3, k)
            for entry in span(0, count):
                v = load(tile, entry, k)
                a = a + splat(tile[entry, f]) * v
                b = b + splat(tile[entry, f + 1]) * v
                c = c + splat(tile[entry, f + 2]) * v
                d = d + splat(tile[entry, f + 3]) * v
            store(gram, f, k, a)
            store(gram, f + 1, k, b)
            store(gram, f + 2, k, c)
            store(gram, f + 3, k, d)


@compiled
def sample_factors(
    first: int,
    end: int,
    starts: Array,
    indices: Array,
    values: Array,
    loss: Array,
    own: Array,
    other: Array,
    means: Array,
    precision: Array,
    fixed: int,
    own_weights: Array,
    other_weights: Array,
    relaxation: float,
    temperature: float,
    n_passes: int,
    seed: int,
    squares: Array,
) -> None:
    """Draws each factor but the `fixed` one in turn, under the prior N(means[line], precision⁻¹).

    An entry's loss counts own_weight · other_weight times. `relaxation` is Adler's: 1 is plain Gibbs sampling, and more
    overshoots the conditional mean. At a `temperature` of 0 the passes converge to the posterior's mode. `squares` gets
    each line's weighted sum of squared residuals, from before the draw.
    """
    width = own.shape[1]
    gram = np.empty((width, width), np.float32)
    tile = np.empty((_TILE, width), np.float32)
    force = np.empty((1, width), np.float32)
    pulls = np.empty(_TILE, np.float32)
    gains = np.empty(width, np.float32)
    noises = np.empty(width, np.float32)
    spread = np.float32(np.sqrt(temperature * relaxation * (2 - relaxation)))
    for line in range(first, end):
        for k in range(0, width, LANES):
            sums = splat(0.0)
            for f in span(0, width):
                row = load(precision, f, k)
                sums = sums + splat(means[line, f] - own[line, f]) * row
                store(gram, f, k, row)
            store(force, 0, k, sums)
        total = 0.0
        for begin in range(starts[line], starts[line + 1], _TILE):
            count = min(_TILE, starts[line + 1] - begin)
            for e in span(0, count):
                entry = np.uint64(begin) + e
                fetch_ahead(other, indices, entry)
                j = indices[entry]
                slope, curvature = slope_and_curvature(dot(own, line, other, j), values[entry], loss, 0)
                total += other_weights[j] * slope * slope / curvature
                weight = own_weights[line] * other_weights[j]
                root = np.sqrt(weight * curvature)
                pulls[e] = -weight * slope / root
                for k in range(0, width, LANES):
                    store(tile, e, k, splat(root) * load(other, j, k))
            for k in range(0, width, LANES):
                sums = load(force, 0, k)
                for e in span(0, count):
                    sums = sums + splat(pulls[e]) * load(tile, e, k)
                store(force, 0, k, sums)
            _add_gram(gram, tile, count)
        squares[line] = total
        for turn in range(n_passes):
            counter = np.uint64(seed) + np.uint64((line * n_passes + turn) * width)
            for f in span(0, width):  # apart from the loop below, each of whose steps waits for the last
                variance = _ONE / gram[f, f] if f != fixed else np.float32(0)
                gains[f] = np.float32(relaxation) * variance
                noises[f] = spread * np.sqrt(variance) * _normal(counter + f)
            for f in span(0, width):
                move = gains[f] * force[0, f] + noises[f]
                own[line, f] += move
                add_multiple(force, 0, -move, gram, f)
