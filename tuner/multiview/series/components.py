"""The ways in which a group's values can change in time. A process is a sum of such components."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array

_MOST_GAPS = 5000  # distinct ones; past that they are rounded to three digits
_CYCLES_REMEMBERED = 10


class Shape(IntEnum):
    """Saved models hold these numbers."""

    NOISE = 0  # new in every row
    LEVEL = 1  # the same in all rows of a group
    ROUGH = 2  # Ornstein-Uhlenbeck; with a long time scale, a random walk
    SMOOTH = 3  # Matérn 3/2; with a long time scale, a trend
    CYCLE = 4  # a season whose size and phase drift; its time scale is its period
    SLOPE = 5  # a straight line from the group's first row, so that groups fan out


Component = tuple[Shape, float]  # and its time scale


def _transition(shape: Shape, gaps: Array) -> Array:
    """(n_gaps, n_slots, n_slots), over gaps in units of the time scale."""
    ones = np.ones_like(gaps)
    match shape:
        case Shape.NOISE:
            rows = [[0 * ones]]
        case Shape.LEVEL:
            rows = [[ones]]
        case Shape.ROUGH:
            rows = [[np.exp(-gaps)]]
        case Shape.SMOOTH:
            x = np.sqrt(3) * gaps
            rows = list(np.exp(-x) * np.array([[1 + x, x], [-x, 1 - x]]))
        case Shape.SLOPE:
            rows = [[ones, gaps], [0 * ones, ones]]
        case Shape.CYCLE:
            cosine, sine = np.cos(2 * np.pi * gaps), np.sin(2 * np.pi * gaps)
            rows = list(np.exp(-gaps / _CYCLES_REMEMBERED) * np.array([[cosine, sine], [-sine, cosine]]))
    return np.moveaxis(np.array(rows), -1, 0)


@dataclass(frozen=True)
class Dynamics:
    """Some components over some rows, as `kalman` takes them."""

    steps: Array  # (n_rows,): the index of each row's gap
    transitions: Array  # (n_gaps, n_slots, n_slots); the last, which is zero, starts a group
    noises: Array  # the same shape: what each transition must add to keep the variance at one
    component_of: Array  # (n_slots,)
    emitting: Array  # (n_components,): each one's first slot, which holds its value

    @classmethod
    def of(cls, components: Array, gaps: Array) -> Self:
        """`components` is (n_components, 2). An infinite gap starts a group."""
        distinct, steps = np.unique(np.r_[gaps, np.inf], return_inverse=True)
        if len(distinct) > _MOST_GAPS:
            mantissas, exponents = np.frexp(distinct)
            distinct, merged = np.unique(
                np.ldexp(np.rint(mantissas * 1024) / 1024, exponents), return_inverse=True
            )
            steps = merged[steps]
        blocks = [_transition(Shape(int(shape)), distinct[:-1] / scale) for shape, scale in components]
        component_of = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        emitting = np.searchsorted(component_of, range(len(blocks)))
        transitions = np.zeros((len(distinct), len(component_of), len(component_of)))
        for first, block in zip(emitting, blocks, strict=True):
            slots = slice(first, first + block.shape[1])
            transitions[:-1, slots, slots] = block
        noises = np.eye(len(component_of)) - transitions @ transitions.mT
        for first in emitting[
            components[:, 0] == Shape.SLOPE
        ]:  # its slope is drawn once, and its value starts at zero
            noises[:, first : first + 2] = 0
            noises[-1, first + 1, first + 1] = 1
        return cls(steps[:-1], transitions, noises, component_of, emitting)

    def steps_within(self, rows: slice) -> Array:
        """As if the first of these rows started a group."""
        return np.r_[len(self.transitions) - 1, self.steps[rows][1:]]
