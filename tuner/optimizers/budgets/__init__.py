"""Searches with a `Budget`: which points go on to a larger one, and what is learnt across them."""
