"""The two ways a call can fail, and the checks that raise them."""

from tuner.errors.checks import listing, require, seconds, unknown, whole_number
from tuner.errors.exceptions import InputError, RunError

__all__ = ["InputError", "RunError", "listing", "require", "seconds", "unknown", "whole_number"]
