"""The forms of a REDCap export, in which a row holds only those of its event and its repeating instrument."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.text import REDCAP_INSTRUMENT
from tuner.multiview.rules.binding import column_in_rule
from tuner.multiview.rules.finding.deciders import among
from tuner.views import Frames

_EVENT = ("redcap_event_name", "Event Name")


@dataclass(frozen=True)
class Form:
    """The fields of one form, or of several that share their rows."""

    condition: str
    rows: Array  # (n_samples,): those that meet it
    columns: list[int]


def redcap_keys(encoding: Encoding) -> list[int]:
    return [k for k, column in enumerate(encoding.columns) if column.name in _EVENT + REDCAP_INSTRUMENT]


def redcap_forms(frames: Frames, encoding: Encoding) -> list[Form]:
    """Those that some rows lack."""
    columns = encoding.columns
    keys = redcap_keys(encoding)
    keys = [k for k in keys if columns[k].view == columns[keys[0]].view]
    if all(columns[k].name == "Event Name" for k in keys):  # any table may have this name
        return []
    frame, first = frames[columns[keys[0]].view], keys[0] - columns[keys[0]].position
    cells = frame.iloc[:, [columns[k].position for k in keys]].astype(object)
    kinds, labels = pd.MultiIndex.from_frame(cells.where(cells.notna(), "")).factorize()
    names, given = [column_in_rule(encoding, k) for k in keys], frame.notna().to_numpy()
    forms: dict[str, Form] = {}
    for positions in _fields_by_form([str(name) for name in frame.columns], given):
        has_form = np.isin(range(len(labels)), kinds[given[:, positions].any(axis=1)])
        if has_form.any() and not has_form.all():
            condition = _condition(names, labels[has_form].tolist(), labels.tolist())
            form = forms.setdefault(condition, Form(condition, has_form[kinds], []))
            form.columns.extend(first + position for position in positions)
    return list(forms.values())


def _fields_by_form(names: list[str], given: Array) -> list[list[int]]:
    """A form ends with its status. Without that, or where the status does not cover it, a field stands alone."""
    forms, pending = [], []
    for position, name in enumerate(names):
        pending.append(position)
        if name.endswith("_complete") or name.startswith("Complete?"):
            own = [
                k
                for k in pending
                if not (given[:, k] & ~given[:, position]).any() and "redcap_" not in names[k]
            ]
            forms += [[k] for k in pending if k not in own] + [own]
            pending = []
    return forms + [[k] for k in pending]


def _condition(names: list[str], chosen: list[tuple[str, ...]], known: list[tuple[str, ...]]) -> str:
    """The rows' kinds are tuples of labels, one for each key. One key serves alone where it can."""
    for place, name in reversed(list(enumerate(names))):
        labels = {kind[place] for kind in chosen}
        if sum(kind[place] in labels for kind in known) == len(chosen):
            return _one_of(name, labels)
    parts = []
    for last in sorted({kind[-1] for kind in chosen}):
        firsts = {kind[0] for kind in chosen if kind[-1] == last}
        parts.append(f"{_one_of(names[-1], {last})} and {_one_of(names[0], firsts, enclosed=True)}")
    return " or ".join(parts)


def _one_of(name: str, labels: set[str], enclosed: bool = False) -> str:
    parts = [f"{name} is blank"] * ("" in labels)
    if named := labels - {""}:
        parts.append(among(name, list(named)))
    return f"({' or '.join(parts)})" if enclosed and len(parts) > 1 else " or ".join(parts)
