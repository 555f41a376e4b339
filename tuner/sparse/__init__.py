"""From the entries of one sparse table, and side tables about its rows and columns, to a tuned model."""
