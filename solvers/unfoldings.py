"""Blocks whose trace norm is taken in another arrangement of the cells: the latent trace norm of a tensor.

References:
    Tomioka and Suzuki, "Convex tensor decomposition via structured Schatten norm regularization", NeurIPS 2013.
"""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from solvers.arrays import Array
from solvers.inputs import require_positive


@dataclass(frozen=True)
class TensorPenalties:
    """Reads the views as groups × times × columns, and adds low-rank blocks in two more arrangements.

    The samples must come group after group, each with the same times in the same order. An absent time is a
    row of NaN. Both blocks span all views, and None leaves one out. The third arrangement,
    (groups and times) × columns, is the shared block of `Penalties`.

    Args:
        n_groups: The number of groups.
        by_group: The penalty on the trace norm of a block that is groups × (times and columns).
        by_time: The same for a block that is times × (groups and columns).

    Raises:
        ValueError: If `n_groups` is not a whole number from 1 up, or a penalty is neither None nor positive.

    Example:
        Three groups follow one course, each at its own size. The last lacks its second time:

        >>> import numpy as np
        >>> from solvers import Penalties, TensorPenalties, View, solve
        >>> cube = np.multiply.outer([3.0, 2.0, 1.0], [[5, 1], [2, 3], [1, 6]])
        >>> cube[2, 1] = np.nan
        >>> tensor = TensorPenalties(n_groups=3, by_group=0.01)
        >>> solution = solve([View(cube.reshape(9, 2))], Penalties(), tensor=tensor)
        >>> solution.predictions[0].reshape(3, 3, 2)[2, 1].round(1).tolist()
        [2.0, 3.0]
    """

    n_groups: int
    by_group: float | None = None
    by_time: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.n_groups, Integral) or self.n_groups < 1:
            raise ValueError(f"n_groups must be a whole number of at least 1, not {self.n_groups!r}")
        for name in ("by_group", "by_time"):
            if (penalty := getattr(self, name)) is not None:
                require_positive(f"the {name} penalty (None leaves the block out)", penalty)


@dataclass(frozen=True)
class Unfolding:
    """A trace-norm term on the matrix that has one axis of the tensor as its rows."""

    name: str  # the key of its factors
    penalty: float
    tensor_shape: tuple[int, int, int]  # features × groups × times
    axis: int

    @property
    def shape(self) -> tuple[int, int]:
        n_features, n_groups, n_times = self.tensor_shape
        height = self.tensor_shape[self.axis]
        return height, n_features * n_groups * n_times // height

    def unfold(self, matrix: Array) -> Array:
        """From features × samples."""
        return matrix.reshape(self.tensor_shape).swapaxes(0, self.axis).reshape(self.shape)

    def fold(self, unfolded: Array, centred: bool = False) -> Array:
        """Back to features × samples.

        Thresholding in this arrangement does not keep each feature's mean at zero, which the algorithms
        rely on where there is an intercept. So the block then enters the prediction `centred`, and
        `Solution.intercepts` makes up for it.
        """
        swapped = list(self.tensor_shape)
        swapped[0], swapped[self.axis] = swapped[self.axis], swapped[0]
        matrix = unfolded.reshape(swapped).swapaxes(0, self.axis).reshape(self.tensor_shape[0], -1)
        return matrix - np.mean(matrix, axis=1, keepdims=True) if centred else matrix


def unfoldings_of(tensor: TensorPenalties | None, n_features: int, n_samples: int) -> list[Unfolding]:
    if tensor is None:
        return []
    if not isinstance(tensor, TensorPenalties):
        raise TypeError("tensor must be a TensorPenalties")
    n_times, left_over = divmod(n_samples, tensor.n_groups)
    if left_over:
        raise ValueError(
            f"{n_samples} samples do not make {tensor.n_groups} groups of equal length; "
            "write each absent time as a row of NaN"
        )
    shape = n_features, tensor.n_groups, n_times
    given = [("by_group", tensor.by_group, 1), ("by_time", tensor.by_time, 2)]
    return [Unfolding(name, float(penalty), shape, axis) for name, penalty, axis in given if penalty]
