"""Where the solver meets the search: hold-out, search space, objective and refit."""
