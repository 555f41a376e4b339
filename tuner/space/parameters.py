"""Parameter ranges, and their map to the unit cube that optimizers search."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tuner.errors import InputError, unknown

ChoiceValue: TypeAlias = "str | int | float | bool | tuple[ChoiceValue, ...] | None"
Condition = Mapping[str, Any]  # by a Choice's name: one of its values, or a list of them
Params = dict[str, Any]  # Any, so that an objective can use a value as the type it knows it to be

_LARGEST_EXACT_INTEGER = 2**53  # the store keeps parameters as doubles
_ROUNDING_SLACK = 1e-9  # of a step, so that 0.3 counts as three steps of 0.1


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool = False
    step: float | None = None
    when: Condition | None = field(default=None, kw_only=True, repr=False, hash=False)

    def __post_init__(self) -> None:
        for bound in (self.low, self.high):
            if isinstance(bound, bool) or not isinstance(bound, Real) or not math.isfinite(bound):
                raise InputError(f"the bounds of a range must be finite numbers, not {bound!r}")
        if self.low > self.high:
            raise InputError(f"low ({self.low}) is above high ({self.high}); swap them")
        if self.log and self.low <= 0:
            raise InputError(f"a log range must be above zero, but low is {self.low}; raise low or drop log")
        if self.step is not None and not (isinstance(self.step, Real) and 0 < self.step < math.inf):
            raise InputError(f"step must be a positive number, not {self.step!r}")

    def _store_as(self, kind: type) -> None:
        for name in ("low", "high", "step"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, kind(getattr(self, name)))

    @property
    def size(self) -> float:
        """How many values there are; infinity for a continuous range."""
        if self.step is None:
            return 1 if self.low == self.high else math.inf
        return math.floor((self.high - self.low) / self.step + _ROUNDING_SLACK) + 1

    def nth(self, index: int) -> float:
        """The value `index` steps above `low`."""
        value = self.low + index * (self.step or 0)
        return value if isinstance(value, int) or not index else min(round(value, self._digits), self.high)

    @property
    def _digits(self) -> int:
        """Enough decimals to keep every step, few enough to turn 0.30000000000000004 into 0.3."""
        return 14 - math.ceil(math.log10(max(abs(self.low), abs(self.high))))

    def _edges(self) -> tuple[float, float]:
        """Half a step beyond each end, so that every discrete value owns an equal share."""
        low, high = self.low, self.high
        if self.step is not None:
            low, high = low - self.step / 2, self.nth(int(self.size) - 1) + self.step / 2
        return (math.log(low), math.log(high)) if self.log else (low, high)

    def to_unit(self, value: float) -> float:
        """Where `value` lies in the range, from 0 to 1, on a log scale if the range has one."""
        low, high = self._edges()
        return ((math.log(value) if self.log else value) - low) / (high - low)

    def from_unit(self, position: float) -> float:
        """The valid value nearest to `position`, which is clipped to between 0 and 1."""
        if not 0 < position < 1:
            if position <= 0:
                return self.low
            return self.high if self.step is None else self.nth(int(self.size) - 1)
        low, high = self._edges()
        value = low + float(position) * (high - low)
        return self._nearest(math.exp(value) if self.log else value)

    def _nearest(self, value: float) -> float:
        if self.step is None:
            return min(max(float(value), self.low), self.high)
        return self.nth(min(max(round((value - self.low) / self.step), 0), int(self.size) - 1))

    def check(self, value: object) -> float:
        """`value` as a plain number of the range, with rounding undone. Raises InputError if it is none."""
        if isinstance(value, Real) and math.isfinite(value):
            nearest = self._nearest(float(value))
            if float(abs(nearest - value)) <= _ROUNDING_SLACK * (self.step or abs(nearest)):
                return nearest
        raise InputError(f"{value!r} is not in {self}")


@dataclass(frozen=True)
class Float(_Range):
    """Real numbers from `low` to `high`, both included.

    Args:
        low: The smallest value.
        high: The largest value. If it equals `low`, the parameter is fixed.
        log: Search by ratios rather than differences, as suits a rate or a penalty.
        step: Allow only `low`, `low + step` and so on, as far as `high`.
        when: The parameter exists only where each named `Choice` has this value, or one in this list.

    Raises:
        InputError: If a bound is not finite, `low` is above `high`, `step` is not positive, or a log range
            has a step or reaches down to zero.

    Example:
        >>> import tuner
        >>> rate = tuner.Float(1e-4, 1, log=True)
        >>> round(rate.from_unit(0.5), 6)
        0.01
        >>> tuner.Float(0, 1, step=0.25).size
        5
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log and self.step is not None:
            raise InputError("a log range cannot have a step; list the values as a Choice")
        self._store_as(float)


@dataclass(frozen=True)
class Int(_Range):
    """Whole numbers from `low` to `high`, both included.

    Args:
        low: The smallest value.
        high: The largest value. If it equals `low`, the parameter is fixed.
        log: Search by ratios rather than differences, as suits a size.
        step: Allow only `low`, `low + step` and so on, as far as `high`.
        when: The parameter exists only where each named `Choice` has this value, or one in this list.

    Raises:
        InputError: If a number is not whole or is beyond ±2^53, `low` is above `high`, `step` is not
            positive, or a log range has a step other than 1 or reaches down to zero.

    Example:
        >>> import tuner
        >>> width = tuner.Int(16, 64, step=16)
        >>> [width.nth(index) for index in range(width.size)]
        [16, 32, 48, 64]
    """

    step: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for number in (self.low, self.high, self.step):
            if number != int(number) or abs(number) > _LARGEST_EXACT_INTEGER:
                raise InputError(f"an Int range needs whole numbers up to 2^53, not {number!r}; use a Float")
        if self.log and self.step != 1:
            raise InputError("a log range cannot have a step; list the values as a Choice")
        self._store_as(int)


@dataclass(frozen=True, init=False, repr=False)
class Budget(_Range):
    """A resource that the search hands out, such as epochs or a share of the data.

    New points get `low`. The promising ones are promoted, each time as a new trial with about `factor` times as
    much, and can continue from `current_trial().checkpoint`. Only a trial at `high` can be the best.

    Args:
        low: The least that says something about a point.
        high: The full budget. If both bounds are ints, so is every budget.
        factor: The ratio of one budget to the one before. About one point in so many is promoted.

    Raises:
        InputError: If `low` is not above zero and below `high`, or `factor` is less than 2.

    Example:
        >>> import tuner
        >>> tuner.Budget(1, 27).rungs, tuner.Budget(0.25, 1, factor=2).rungs
        ([1, 3, 9, 27], [0.25, 0.5, 1.0])
        >>> space = {"x": tuner.Float(-1, 1), "epochs": tuner.Budget(1, 27)}
        >>> result = tuner.optimize(lambda p: p["x"] ** 2 + 1 / p["epochs"], space, n_trials=10, seed=0)
        >>> result.best_params["epochs"]
        27
    """

    factor: float = 3

    def __init__(self, low: float, high: float, factor: float = 3) -> None:
        is_whole = isinstance(low, Integral) and isinstance(high, Integral)
        super().__init__(low, high, step=1 if is_whole else None)
        if not 0 < low < high <= _LARGEST_EXACT_INTEGER:
            raise InputError(f"a Budget needs a low above zero and a larger high, not {low} and {high}")
        if not isinstance(factor, Real) or not 2 <= float(factor) < math.inf:
            raise InputError(f"a Budget's factor must be a number from 2 up, not {factor!r}")
        self._store_as(int if is_whole else float)
        object.__setattr__(self, "log", True)
        object.__setattr__(self, "factor", float(factor))

    @property
    def rungs(self) -> list[float]:
        """The budgets that are handed out: from `low` to `high`, by equal ratios as near `factor` as fit."""
        count = max(round(math.log(self.high / self.low, self.factor)), 1)
        inner = np.geomspace(self.low, self.high, count + 1)[1:-1]
        return sorted({self.low, self.high, *(self._nearest(float(f"{each:.6g}")) for each in inner)})

    def __repr__(self) -> str:
        return f"Budget(low={self.low}, high={self.high}, factor={self.factor:g})"


@dataclass(frozen=True, init=False)
class Choice:
    """One of a list of strings, numbers, booleans, None, or tuples of those.

    To choose among other objects, list their names and look the object up in the objective.

    Args:
        values: The options. A set is refused, since its order can differ between runs.
        when: The parameter exists only where each named `Choice` has this value, or one in this list.

    Attributes:
        values: The options as a tuple of plain Python values.

    Raises:
        InputError: If there is no value, two are equal, or one is NaN or of another type.

    Example:
        >>> import tuner
        >>> kernel = tuner.Choice(["linear", "rbf", None])
        >>> kernel.size, kernel.from_unit(0.5)
        (3, 'rbf')
    """

    values: tuple[ChoiceValue, ...]
    when: Condition | None = field(repr=False, hash=False)

    def __init__(
        self, values: Iterable["ChoiceValue | np.generic"], *, when: Condition | None = None
    ) -> None:
        if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
            raise InputError(f"a Choice takes a list of values, not {values!r}")
        plain = tuple(map(as_choice, values))
        for value in plain:
            if not can_be_stored(value):
                raise InputError(
                    f"a study can store only strings, numbers, booleans, None and tuples as choices, not {value!r}; "
                    "choose among names and look the object up in the objective"
                )
        if not plain or len(set(plain)) < len(plain):
            raise InputError(f"a Choice needs at least one value, and no two equal: {list(plain)}")
        object.__setattr__(self, "values", plain)
        object.__setattr__(self, "when", when)

    @property
    def size(self) -> float:
        """How many values there are."""
        return len(self.values)

    def nth(self, index: int) -> ChoiceValue:
        """The value at `index`."""
        return self.values[index]

    def to_unit(self, value: ChoiceValue) -> float:
        """The middle of the equal share of 0 to 1 that `value` owns."""
        return (self.values.index(value) + 0.5) / len(self.values)

    def from_unit(self, position: float) -> ChoiceValue:
        """The value whose share holds `position`, which is clipped to between 0 and 1."""
        return self.values[min(max(int(position * len(self.values)), 0), len(self.values) - 1)]

    def check(self, value: object) -> ChoiceValue:
        """The option that equals `value`. Raises InputError if there is none."""
        if (value := as_choice(value)) not in self.values:
            raise InputError(f"{value!r} is not in {self}")
        return self.values[self.values.index(value)]


Parameter = Float | Int | Choice | Budget


def as_choice(value: Any) -> Any:
    """In plain Python values. A list becomes a tuple, since JSON and TOML have only lists."""
    if isinstance(value, list | tuple):
        return tuple(map(as_choice, value))
    return value.item() if isinstance(value, np.generic) else value


def can_be_stored(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(can_be_stored, value))
    return isinstance(value, str | int | float | None) and value == value


class Space(Mapping[str, Parameter]):
    """Named parameters, as an optimizer receives them: a read-only mapping, with a map to the unit cube.

    `optimize` takes a plain dict, so only an `Optimizer` of your own needs this class.

    Args:
        parameters: A `Float`, `Int` or `Choice` for each name, and at most one `Budget`.

    Attributes:
        axes: The parameters with more than one value. The unit cube has an axis for each, in this order.
        budgets: The `Budget` under its name, if there is one. An optimizer's space has none.

    Raises:
        InputError: If `parameters` is empty, is not a mapping from strings to those types, or has a
            condition that cannot hold.

    Example:
        >>> import tuner
        >>> space = tuner.Space({"x": tuner.Float(0, 10), "fixed": tuner.Int(3, 3)})
        >>> list(space.axes)
        ['x']
        >>> space.from_unit([0.25])
        {'x': 2.5, 'fixed': 3}
        >>> space.to_unit({"x": 5.0, "fixed": 3}).tolist()
        [0.5]
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError("the space must be a dict with at least one Float, Int or Choice")
        for name, parameter in parameters.items():
            if not isinstance(name, str) or not isinstance(parameter, Parameter):
                raise InputError(
                    f"the space maps names to Float, Int or Choice, not {name!r} to {parameter!r}"
                )
        self._parameters = dict(parameters)
        self._conditions = _conditions(parameters)
        self.axes = {name: parameter for name, parameter in parameters.items() if parameter.size > 1}
        self.budgets = {name: each for name, each in parameters.items() if isinstance(each, Budget)}
        if len(self.budgets) > 1:
            raise InputError(
                f"a space takes one Budget, not {' and '.join(self.budgets)}; let the objective derive the rest"
            )
        if self.budgets and len(parameters) == 1:
            raise InputError("a Budget needs other parameters to be spent on; to search it alone, use an Int")

    def __getitem__(self, name: str) -> Parameter:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def to_unit(self, params: Params) -> NDArray[np.float64]:
        """The position of the point `params` in the unit cube, with a coordinate for each of `axes`."""
        return np.array([parameter.to_unit(params[name]) for name, parameter in self.axes.items()])

    def from_unit(self, position: Sequence[float] | NDArray[np.float64]) -> Params:
        """The valid point nearest to `position`, fixed parameters included. Outside the cube, it is clipped."""
        positions = dict(zip(self.axes, position, strict=True))
        return {name: parameter.from_unit(positions.get(name, 0)) for name, parameter in self.items()}

    def active(self, params: Params) -> Params:
        """The point without the parameters whose `when` does not hold at it."""
        kept = dict(params)
        for name, condition in self._conditions.items():
            if not all(parent in kept and kept[parent] in values for parent, values in condition.items()):
                kept.pop(name, None)
        return kept


def _conditions(parameters: Mapping[str, Parameter]) -> dict[str, dict[str, list[ChoiceValue]]]:
    """Each after those that it depends on."""
    found: dict[str, dict[str, list[ChoiceValue]]] = {}
    for name, when in ((name, each.when) for name, each in parameters.items() if each.when is not None):
        if not isinstance(when, Mapping):
            raise InputError(
                f"parameter {name!r}: when must be a dict such as {{'kernel': 'rbf'}}, not {when!r}"
            )
        for parent, values in when.items():
            if not isinstance(choice := parameters.get(parent), Choice):
                choices = [name for name, each in parameters.items() if isinstance(each, Choice)]
                raise InputError(f"parameter {name!r} depends on an {unknown('choice', parent, choices)}")
            is_one = (
                as_choice(values) in choice.values or not isinstance(values, list | tuple | set) or not values
            )
            try:
                found.setdefault(name, {})[parent] = list(map(choice.check, [values] if is_one else values))
            except InputError as error:
                raise InputError(f"parameter {name!r} depends on {parent!r}, but {error}") from None
    try:
        return {name: found[name] for name in TopologicalSorter(found).static_order() if name in found}
    except CycleError as error:
        raise InputError(
            f"parameters depend on each other in a circle: {' → '.join(error.args[1])}"
        ) from None


def snapped_position(parameter: Parameter, position: float) -> float:
    """Where the valid value nearest to `position` lies on the unit axis."""
    value: Any = parameter.from_unit(position)  # of whichever type this parameter takes back
    return parameter.to_unit(value)
