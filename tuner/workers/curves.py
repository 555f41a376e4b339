"""Reads a metric, and the step that it belongs to, out of a training program's lines."""

import re

from tuner.errors import InputError, listing

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)(?![\w/]|[.:]\d)"
_STARTS = r"(?<![\w./-])"  # so that "loss" is not found in "val_loss" or "train/loss"
_BETWEEN = r"""['"]?\s*[=:\s]\s*(?:tensor\(|np\.float\d+\()?"""
_COUNTERS = ("step", "global_step", "iteration", "iter", "round", "epoch")  # the finest first
_COUNTER = re.compile(
    rf"""(?i){_STARTS}({"|".join(_COUNTERS)})['"]?[\s=:#\[]*(\d+)(?:\.\d*)?(?:\s*/\s*\d+)?"""
)
_FIELD = re.compile(rf"(?i)(?:([^\W\d][\w./-]*){_BETWEEN})?{_STARTS}({_NUMBER})")
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class Curve:
    """Without a metric's name, only a line that starts with its step and has one more number is read."""

    def __init__(self, metric: str | None) -> None:
        self.last: float | None = None
        self._metric = metric
        self._pattern = metric and re.compile(rf"{_STARTS}{re.escape(metric)}{_BETWEEN}((?i:{_NUMBER}))")
        self._counters: dict[str, int] = {}  # the latest of each, which may stand on a line of its own
        self._reported: tuple[dict[str, int], int] = {}, -1

    def read(self, line: str) -> tuple[int, float] | None:
        """A new point, if the line has one. Raises InputError if it could mean several."""
        line = _COLOURS.sub("", line)
        self._counters |= {name.lower(): int(count) for name, count in _COUNTER.findall(line)}
        if (value := self._named(line) if self._pattern else self._lone(line)) is None:
            return None
        self.last, (counters, last_step) = value, self._reported
        if self._counters and self._counters == counters:  # a progress bar repeats itself
            return None
        step = next((self._counters[name] for name in _COUNTERS if name in self._counters), 0)
        step = max(step, last_step + 1)  # steps may start again in each epoch
        self._reported = dict(self._counters), step
        return step, value

    def _named(self, line: str) -> float | None:
        found = self._pattern.findall(line) if self._pattern else []
        if len(set(found)) > 1:
            raise InputError(
                f"the line {line[:200]!r} has {self._metric} more than once; give --metric the words before it too"
            )
        return float(found[0]) if found else None

    def _lone(self, line: str) -> float | None:
        if not (_COUNTER.match(line.lstrip(" \t[")) or (line.startswith("{") and _COUNTER.search(line))):
            return None
        fields = _FIELD.findall(_COUNTER.sub(" ", line))
        if len(fields) > 1:
            names = listing(name or number for name, number in fields)
            raise InputError(
                f"the line {line[:200]!r} has several numbers ({names}); say which to use with --metric"
            )
        return float(fields[0][1]) if fields else None
