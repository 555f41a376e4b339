"""Tables that are too empty for a dense fit."""

_MOST_EMPTY = 0.95


def sparse_advice(n_values: int, n_cells: int, names: str | None) -> str | None:
    """None unless nearly all cells are empty. `names` are the columns of a long table, as --long has them."""
    if (empty := 1 - n_values / max(n_cells, 1)) <= _MOST_EMPTY:
        return None
    is_ready = names is not None and names.count(",") == 2
    way = (
        f"pass --entries {names}"
        if is_ready
        else "write one value a line, and pass --entries ROW,COLUMN,VALUE"
    )
    return (
        f"{min(empty, 0.999):.1%} of the cells are empty; for the model that is made for sparse data, {way}"
    )
