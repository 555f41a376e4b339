"""The rungs of asynchronous successive halving (ASHA): how far each point has got, and how it did there."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from tuner.space import Budget, Params
from tuner.space.points import Key, key_of
from tuner.trials import State, Trial

Standing = tuple[float, float]  # how far it is from feasible, then the loss; lower is better

FAILED: Standing = (math.inf, math.inf)


@dataclass(eq=False)
class Climber:
    """A point, without its budget."""

    point: Params  # with the inactive parameters too
    rung: int = 0  # the highest that was begun
    trials: dict[int, Trial] = field(default_factory=dict)  # the finished ones, by rung
    standings: dict[int, Standing] = field(default_factory=dict)

    @property
    def can_go_on(self) -> bool:
        return self.standings.get(self.rung, FAILED) != FAILED


class Ladder:
    def __init__(self, name: str, budget: Budget, sign: int) -> None:
        self.name, self.factor, self._sign = name, budget.factor, sign
        self.budgets = budget.rungs
        self.top = len(self.budgets) - 1
        self.climbers: dict[Key, Climber] = {}
        self.ranked: list[list[Climber]] = [[] for _ in self.budgets]  # of each rung, the best first

    def rung_of(self, trial: Trial) -> int:
        """A user's own budget counts as the rung below it."""
        return bisect.bisect_right(self.budgets, trial.params[self.name]) - 1

    def _key(self, params: Params) -> Key:
        return key_of({name: value for name, value in params.items() if name != self.name})

    def climber_at(self, params: Params) -> Climber:
        """Of a trial that has been noted."""
        return self.climbers[self._key(params)]

    def note(self, trial: Trial, point: Params) -> Climber:
        climber = self.climbers.setdefault(self._key(trial.params), Climber(point))
        climber.rung = max(climber.rung, self.rung_of(trial))
        return climber

    def tell(self, trial: Trial, point: Params) -> Climber:
        climber, rung = self.note(trial, point), self.rung_of(trial)
        if rung not in climber.trials:
            climber.trials[rung], climber.standings[rung] = trial, self._standing(trial)
            bisect.insort(
                self.ranked[rung], climber, key=lambda each: (each.standings[rung], each.trials[rung].number)
            )
        return climber

    def _standing(self, trial: Trial) -> Standing:
        violation = sum(max(each, 0) for each in trial.constraints)
        if trial.state is not State.COMPLETE or trial.value is None or not math.isfinite(violation):
            return FAILED
        return violation, self._sign * trial.value

    def waiting(self, rung: int, places: int | None = None) -> list[Climber]:
        """Those in the rung's first places that have not been promoted, the best first."""
        return [each for each in self.ranked[rung][:places] if each.rung == rung and each.can_go_on]

    def due(self, rounded: Callable[[float], int] = math.floor) -> list[Climber]:
        """Of each rung that has one, the best point that has earned a promotion; the lowest rung's first."""
        shares = [rounded(len(ranked) / self.factor) for ranked in self.ranked[:-1]]
        return [each for rung, places in enumerate(shares) for each in self.waiting(rung, places)[:1]]

    def owes_a_promotion(self, rung: int) -> bool:
        """Whether less than halving's share of the rung has gone on, whichever points they were."""
        ranked = self.ranked[rung]
        return sum(each.rung > rung for each in ranked) + 1 <= len(ranked) / self.factor

    def on_one_scale(self) -> list[Trial]:
        """Each point's last trial, for an optimizer that knows nothing of budgets.

        The lowest rung's values are dealt out anew: the best to the points that got farthest, and did best there.
        """
        last = [
            (each.trials[rung], each.standings[rung])
            for rung in reversed(range(self.top + 1))
            for each in self.ranked[rung]
            if rung == max(each.trials)
        ]
        values = sorted(each.standings[0][1] for each in self.ranked[0] if each.standings[0] != FAILED)
        valued = [trial for trial, standing in last if standing != FAILED and values]
        dealt = [
            replace(trial, value=self._sign * values[place * len(values) // len(valued)])
            for place, trial in enumerate(valued)
        ]
        failed = [trial for trial, standing in last if standing == FAILED]
        return sorted(dealt + failed, key=lambda trial: trial.number)

    def leader(self) -> Climber | None:
        """The best of those that have got farthest, short of the top."""
        return next((each for rung in reversed(range(self.top)) for each in self.waiting(rung)), None)

    @property
    def has_a_full_result(self) -> bool:
        return any(each.standings[self.top][0] == 0 for each in self.ranked[self.top][:1])
