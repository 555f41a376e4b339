"""Reads a metric, and the step that it belongs to, out of a training program's lines."""

import math
import re

from tuner.errors import InputError, listing

_DIGITS = r"(?:\d{1,3}(?:,\d{3})+\.\d+|\d+(?:,\d+)+|\d+\.?\d*|\.\d+)"
_NUMBER = rf"[-+]?(?:{_DIGITS}(?:e[-+]?\d+)?|nan|null|inf(?:inity)?)(?![\w/]|[.:]\d)"
_STARTS = r"(?<![\w./-])"  # so that "loss" is not found in "val_loss" or "train/loss"
_BETWEEN = r"""['"]?\s*[=:\s]\s*(?:tensor\(|np\.float\d+\()?"""
_COUNTERS = ("step", "global_step", "iteration", "iter", "round", "epoch")  # the finest first
_COUNTER = re.compile(
    rf"""(?i)(?<!best )(?<!per ){_STARTS}({"|".join(_COUNTERS)})['"]?[\s=:#\[]*(\d+(?:\.\d*)?)(?:\s*/\s*\d+)?"""
)
_SPLIT = r"(?i:(train|training|val|valid|validation|dev|eval|test) )?"
_BAR = re.compile(r"\d%\||it/s|s/it|\[[=>.]{5}|━")
_FIELD = re.compile(rf"(?i)(?:([^\W\d][\w./-]*){_BETWEEN})?{_STARTS}({_NUMBER})")
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


Point = tuple[int, float]  # a step and its value


class Curve:
    """Without a metric's name, only a line that starts with its step and has one more number is read."""

    def __init__(self, metric: str | None) -> None:
        self.last: float | None = None
        self._metric = metric
        self._pattern = metric and re.compile(
            rf"{_STARTS}{_SPLIT}{re.escape(metric)}{_BETWEEN}((?i:{_NUMBER}))"
        )
        self._splits: set[str] = set()  # such as "train" and "val", where they stand before the name
        self._counters: dict[str, float] = {}  # the latest of each, which may stand on a line of its own
        self._reported: dict[str, float] = {}
        self._step = -1
        self._on_a_bar: float | None = None

    def read(self, line: str) -> list[Point]:
        """The points that this line completes. Raises InputError if it could mean several.

        A progress bar rewrites its value, so its point is complete only once the next step begins.
        """
        line = _COLOURS.sub("", line)
        counted = {name.lower(): float(count) for name, count in reversed(_COUNTER.findall(line))}
        points = [] if counted.items() <= self._counters.items() else self.finish()
        self._counters |= counted
        if (value := self._named(line) if self._pattern else self._lone(line)) is None:
            return points
        self.last = value
        if self._counters and self._counters == self._reported:
            return points
        if self._counters and _BAR.search(line):
            self._on_a_bar = value
            return points
        return [*points, self._point(value)]

    def finish(self) -> list[Point]:
        """The last point of a progress bar, if there is one."""
        return [] if self._on_a_bar is None else [self._point(self._on_a_bar)]

    def _point(self, value: float) -> Point:
        step = next((int(self._counters[name]) for name in _COUNTERS if name in self._counters), 0)
        self._step = max(step, self._step + 1)  # steps may start again in each epoch
        self._reported, self._on_a_bar = dict(self._counters), None
        return self._step, value

    def _named(self, line: str) -> float | None:
        found = self._pattern.findall(line) if self._pattern else []
        self._splits |= {split.lower() for split, _ in found if split}
        if len(set(found)) > 1 or len(self._splits) > 1:
            raise InputError(
                f"by the line {line[:200]!r}, more than one value is called {self._metric}; "
                "give --metric the words before it too"
            )
        return _value(found[0][1]) if found else None

    def _lone(self, line: str) -> float | None:
        if not (_COUNTER.match(line.lstrip(" \t[")) or (line.startswith("{") and _COUNTER.search(line))):
            return None
        fields = _FIELD.findall(_COUNTER.sub(" ", line))
        if len(fields) > 1:
            names = listing(name or number for name, number in fields)
            raise InputError(
                f"the line {line[:200]!r} has several numbers ({names}); say which to use with --metric"
            )
        return _value(fields[0][1]) if fields else None


def _value(number: str) -> float:
    """JSON writers put null for NaN."""
    if "," in number and "." not in number:
        raise InputError(f"the comma in {number} could mean decimals, thousands or a list; print it without")
    return math.nan if number.lower() == "null" else float(number.replace(",", ""))
