"""Branch and fit, after Huyer and Neumaier, "SNOBFIT", ACM TOMS 35(2), 2008. It works in the unit cube."""

from tuner.optimizers.snobfit.search import Snobfit

__all__ = ["Snobfit"]
