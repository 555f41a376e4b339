"""The passes over the entries, compiled. `reference` has the same in NumPy.

Each takes the lines from `first` up to `end` of a compressed matrix: its rows, or its columns. `own` has a row of
factors for each line, and `other` one for each index within a line. A row of `losses` describes the loss of one
view.
"""

import numpy as np

from solvers.arrays import Array
from solvers.compiling import compiled, inlined
from solvers.factored.simd import LANES, load, prefetch, splat, store, total

# The columns of `losses`. The limit is the Huber loss's largest slope.
WEIGHT, LIMIT, OFFSET, IS_LOGISTIC = range(4)

_ZERO, _HALF, _ONE, _TINY = (np.float32(each) for each in (0, 0.5, 1, 1e-30))
_NEAR_ZERO = np.float32(1e-2)
CG_STEPS = 3
_AHEAD = np.uint64(24)  # entries, whose factors are fetched early
_TILE = 128  # entries, whose factors stay in the first cache between two loops
# The vectors of one line's solve.
_PRECONDITIONED, _RESIDUAL, _DIAGONAL, _DIRECTION, _PRODUCT, _RIDGE = range(6)


@inlined
def dot(left: Array, i: int, right: Array, j: int) -> np.float32:
    products = load(left, i, 0) * load(right, j, 0)
    for k in range(LANES, left.shape[1], LANES):
        products = products + load(left, i, k) * load(right, j, k)
    return total(products)


@inlined
def span(begin: int, end: int) -> range:
    """Unsigned, which spares each look-up the check for a negative index."""
    return range(np.uint64(begin), np.uint64(end))


@inlined
def fetch_ahead(other: Array, indices: Array, entry: np.uint64) -> None:
    later = indices[min(entry + _AHEAD, np.uint64(len(indices) - 1))]
    for k in range(0, other.shape[1], LANES):
        prefetch(other, later, k)


@inlined
def add_multiple(target: Array, i: int, multiple: np.float32, source: Array, j: int) -> None:
    factor = splat(multiple)
    for k in range(0, target.shape[1], LANES):
        store(target, i, k, load(target, i, k) + factor * load(source, j, k))


@inlined
def slope_and_curvature(
    product: np.float32, y: np.float32, losses: Array, view: int
) -> tuple[np.float32, np.float32]:
    """Of a parabola that touches the loss at this prediction and lies above it elsewhere.

    For the logistic loss it is Jaakkola and Jordan's bound, and for Huber's that of reweighted least squares.
    """
    x, weight = product + losses[view, OFFSET], losses[view, WEIGHT]
    if losses[view, IS_LOGISTIC]:
        size = min(max(abs(x), _NEAR_ZERO), np.float32(30))
        curvature = (_ONE / (_ONE + np.exp(-size)) - _HALF) / size
        return weight * (_HALF + curvature * min(max(x, -size), size) - y), weight * curvature
    slope, limit = weight * (x - y), losses[view, LIMIT]
    if abs(slope) > limit:
        share = limit / abs(slope)
        return slope * share, weight * share
    return slope, weight


@compiled
def update_factors(
    first: int,
    end: int,
    starts: Array,
    indices: Array,
    values: Array,
    views: Array,
    losses: Array,
    own: Array,
    other: Array,
    line_weights: Array,
    line_views: Array,
    penalties: Array,
    ridges: Array,
) -> None:
    """Each line's ridge regression on the other side's factors, by a few steps of preconditioned conjugate gradients.

    A factor's ridge is line_weight · penalty + ridge, with a row of those for each view. It stays as it is where
    that is zero.
    """
    width = own.shape[1]
    work = np.empty((6, own.shape[1]), np.float32)
    multiples = np.empty(_TILE, np.float32)
    curvatures = np.empty((starts[first + 1 : end + 1] - starts[first:end]).max(), np.float32)
    for line in range(first, end):
        begin, stop, view = starts[line], starts[line + 1], line_views[line]
        for k in range(0, width, LANES):
            ridge = splat(line_weights[line]) * load(penalties, view, k) + load(ridges, view, k)
            store(work, _RIDGE, k, ridge)
            store(work, _DIAGONAL, k, ridge + splat(_TINY))
            store(work, _RESIDUAL, k, splat(_ZERO) - ridge * load(own, line, k))
        for tile in range(begin, stop, _TILE):
            count, start, place = min(_TILE, stop - tile), np.uint64(tile), np.uint64(tile - begin)
            for e in span(0, count):
                fetch_ahead(other, indices, start + e)
                product = dot(own, line, other, indices[start + e])
                multiples[e], curvatures[place + e] = slope_and_curvature(
                    product, values[start + e], losses, views[start + e]
                )
            for k in range(0, width, LANES):
                residual, diagonal = load(work, _RESIDUAL, k), load(work, _DIAGONAL, k)
                for e in span(0, count):
                    v = load(other, indices[start + e], k)
                    residual = residual - splat(multiples[e]) * v
                    diagonal = diagonal + splat(curvatures[place + e]) * v * v
                store(work, _RESIDUAL, k, residual)
                store(work, _DIAGONAL, k, diagonal)
        # The diagonal becomes Jacobi's preconditioner M⁻¹: its inverse, times a mask that is 0 where the ridge is.
        for k in range(0, width, LANES):
            ridge = load(work, _RIDGE, k)
            store(work, _DIAGONAL, k, ridge / (ridge + splat(_TINY)) / load(work, _DIAGONAL, k))
            store(work, _DIRECTION, k, splat(_ZERO))

        last_size = _ONE
        for _ in range(CG_STEPS):
            for k in range(0, width, LANES):
                store(work, _PRECONDITIONED, k, load(work, _DIAGONAL, k) * load(work, _RESIDUAL, k))
            size = dot(work, _PRECONDITIONED, work, _RESIDUAL)  # rᵀM⁻¹r
            if size < np.float32(1e-20):
                break
            for k in range(0, width, LANES):
                direction = load(work, _PRECONDITIONED, k) + splat(size / last_size) * load(
                    work, _DIRECTION, k
                )
                store(work, _DIRECTION, k, direction)
                store(work, _PRODUCT, k, load(work, _RIDGE, k) * direction)
            for tile in range(begin, stop, _TILE):
                count, start, place = min(_TILE, stop - tile), np.uint64(tile), np.uint64(tile - begin)
                for e in span(0, count):
                    multiples[e] = curvatures[place + e] * dot(work, _DIRECTION, other, indices[start + e])
                for k in range(0, width, LANES):
                    sums = load(work, _PRODUCT, k)
                    for e in span(0, count):
                        sums = sums + splat(multiples[e]) * load(other, indices[start + e], k)
                    store(work, _PRODUCT, k, sums)
            step, last_size = size / (dot(work, _DIRECTION, work, _PRODUCT) + _TINY), size
            add_multiple(own, line, step, work, _DIRECTION)
            add_multiple(work, _RESIDUAL, -step, work, _PRODUCT)


@compiled
def find_slopes(
    first: int,
    end: int,
    starts: Array,
    indices: Array,
    values: Array,
    views: Array,
    losses: Array,
    own: Array,
    other: Array,
    slopes: Array,
) -> float:
    """Writes each entry's slope, and returns the loss."""
    loss = 0.0
    for line in range(first, end):
        for entry in span(starts[line], starts[line + 1]):
            fetch_ahead(other, indices, entry)
            view, y = views[entry], values[entry]
            x, weight = dot(own, line, other, indices[entry]) + losses[view, OFFSET], losses[view, WEIGHT]
            if losses[view, IS_LOGISTIC]:
                small = np.exp(-abs(x))
                slopes[entry] = weight * ((_ONE if x > 0 else small) / (_ONE + small) - y)
                loss += weight * (np.log1p(small) + max(x, _ZERO) - x * y)
            else:
                slope = min(max(weight * (x - y), -losses[view, LIMIT]), losses[view, LIMIT])
                slopes[entry] = slope
                loss += slope * (x - y - _HALF * slope / weight)
    return loss


@compiled
def multiply(
    first: int, end: int, starts: Array, indices: Array, values: Array, other: Array, out: Array
) -> None:
    """out = the sparse matrix @ other"""
    for line in range(first, end):
        for k in range(0, out.shape[1], LANES):
            sums = splat(_ZERO)
            for entry in span(starts[line], starts[line + 1]):
                sums = sums + splat(values[entry]) * load(other, indices[entry], k)
            store(out, line, k, sums)


@compiled
def expand_in_multiples(
    first: int,
    end: int,
    starts: Array,
    indices: Array,
    values: Array,
    views: Array,
    losses: Array,
    own: Array,
    other: Array,
    multiples: Array,
    direction: Array,
) -> tuple[Array, float]:
    """The loss as a function of a multiple of each factor's product uvᵀ, around these `multiples`.

    Returns its slopes and curvatures in each multiple, as two rows, and its curvature along `direction`.
    """
    sums, joint = np.zeros((2, own.shape[1]), np.float32), 0.0
    scaled = np.empty((2, own.shape[1]), np.float32)
    for line in range(first, end):
        for k in range(0, own.shape[1], LANES):
            store(scaled, 0, k, load(own, line, k) * load(multiples, 0, k))
            store(scaled, 1, k, load(own, line, k) * load(direction, 0, k))
        for entry in span(starts[line], starts[line + 1]):
            fetch_ahead(other, indices, entry)
            j = indices[entry]
            slope, curvature = slope_and_curvature(
                dot(scaled, 0, other, j), values[entry], losses, views[entry]
            )
            joint += curvature * dot(scaled, 1, other, j) ** 2
            for k in range(0, own.shape[1], LANES):
                product = load(own, line, k) * load(other, j, k)
                store(sums, 0, k, load(sums, 0, k) + splat(slope) * product)
                store(sums, 1, k, load(sums, 1, k) + splat(curvature) * product * product)
    return sums, joint


@compiled
def products(left: Array, rows: Array, right: Array, columns: Array) -> Array:
    """left[rows[k]] · right[columns[k]] for every k."""
    out = np.empty(len(rows), np.float32)
    for k in range(len(rows)):
        out[k] = dot(left, rows[k], right, columns[k])
    return out


@compiled
def sort_by_line(
    lines: Array, indices: Array, values: Array, view: int, places: Array, out: tuple[Array, Array, Array]
) -> None:
    """A counting sort's second pass. `places` has each line's next free place in `out`."""
    for k in range(len(lines)):
        place = places[lines[k]]
        out[0][place], out[1][place], out[2][place] = indices[k], values[k], view
        places[lines[k]] = place + 1
