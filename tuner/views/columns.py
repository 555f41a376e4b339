"""Matches the columns of new tables to those of a fitted model's views."""

from collections.abc import Collection, Mapping

import pandas as pd

from tuner.errors import InputError, listing


def match_columns(
    label: str, found: list[str], view: str, wanted: list[str], optional: Collection[str]
) -> list[int]:
    """For each given column, its place among the `wanted` ones of a model's view, or -1 if it has none."""
    if found == wanted:
        return list(range(len(wanted)))
    given, places = set(found), {name: place for place, name in enumerate(wanted)}
    if lacking := [name for name in wanted if name not in given and name not in optional]:
        raise InputError(f"{label}: lacks columns of {view}: {listing(lacking)}; add them, even if empty")
    if len(given) < len(found) or len(places) < len(wanted):
        raise InputError(f"{label}: some columns share a name, so they must come in the fitted order")
    return [places.get(name, -1) for name in found]


def in_places(frame: pd.DataFrame, places: list[int], width: int) -> pd.DataFrame:
    """The columns where `match_columns` put them, and empty ones for those that were left out."""
    if places == list(range(width)):
        return frame
    matched = [index for index, place in enumerate(places) if place >= 0]
    return (
        frame.iloc[:, matched]
        .set_axis([places[index] for index in matched], axis=1)
        .reindex(columns=range(width))
    )


def find_views(wanted: Mapping[str, Collection[str]], given: Mapping[str, Collection[str]]) -> dict[str, str]:
    """For each of a model's views, the given table that has its columns, or else the one with some of them."""
    homes: dict[str, str] = {}
    free, needs = ({name: set(columns) for name, columns in each.items()} for each in (given, wanted))
    for view in sorted(needs, key=lambda view: (view not in free, -len(needs[view]))):
        holders = [table for table, columns in free.items() if needs[view] <= columns]
        if holders and view not in holders:
            twins = [other for other in needs if other not in homes and needs[other] == needs[view]]
            holders = _named_after(view, holders, twins) if len(twins) > 1 or len(holders) > 1 else holders
        if holders:
            homes[view] = view if view in holders else holders[0]
            free[homes[view]] -= needs[view]
    for table, columns in free.items():
        homes |= {view: table for view in needs if view not in homes and columns & needs[view]}
    return homes


def _named_after(view: str, holders: list[str], twins: list[str]) -> list[str]:
    """Where the columns cannot tell, the names must. No table is left if they are named after the view's twins."""
    named = [table for table in holders if view.lower() in table.lower()]
    if len(named) == 1 or (
        not named and any(twin.lower() in each.lower() for twin in twins for each in holders)
    ):
        return named
    raise InputError(
        f"{listing(holders)}: the columns fit {listing(twins)} alike; name each file after its view"
    )
