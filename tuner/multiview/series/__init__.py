"""Gaussian processes within groups, in state-space form, so that their cost is linear in the rows."""
