"""Search spaces: parameters' ranges, their points, and their stored form."""

from tuner.space.parameters import (
    Budget,
    Choice,
    ChoiceValue,
    Float,
    Int,
    Parameter,
    Params,
    Space,
    as_choice,
    can_be_stored,
    snapped_position,
)

__all__ = [
    "Budget",
    "Choice",
    "ChoiceValue",
    "Float",
    "Int",
    "Parameter",
    "Params",
    "Space",
    "as_choice",
    "can_be_stored",
    "snapped_position",
]
