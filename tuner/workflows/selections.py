"""The columns that a flag selects, as the model knows them."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from tuner.errors import InputError
from tuner.files.dataset import Dataset
from tuner.files.selection import select
from tuner.files.sheet import as_text


def modelled_names(flag: str, selections: Sequence[str], dataset: Dataset) -> list[str]:
    """From names, patterns and ranges. A name that several views share becomes view.name."""
    counts = Counter(name for frame in dataset.views.values() for name in frame)
    names = []
    for selection in selections:
        if not (places := _places(flag, selection, dataset)):
            raise InputError(f"{flag} {selection}: selects only IDs, or columns that are passed through")
        names += [name if counts[name] == 1 else f"{view}.{name}" for view, name in places]
    return list(dict.fromkeys(names))


def colour_column(selection: str | None, dataset: Dataset) -> tuple[pd.Series | None, tuple[str, str] | None]:
    """Its cells by sample; and its view and name, unless the reader passes it through."""
    if selection is None:
        return None, None
    places = _places("--colour", selection, dataset)
    if len(places) == 1:
        view, name = places[0]
        return dataset.views[view][name], places[0]
    chosen = [] if places else select("--colour", selection, [source.sheet for source in dataset.sources])
    found = [(source, index) for source, own in zip(dataset.sources, chosen, strict=False) for index in own]
    if len(found) != 1:
        raise InputError(f"--colour {selection}: must select one column, other than the IDs")
    source, index = found[0]
    name, texts = source.sheet.column_name(index), as_text(source.sheet.columns[index]).tolist()
    cells = pd.DataFrame({name: [text.strip() or None for text in texts]})
    return source.by_sample(cells, dataset.joined.samples)[name], None


def _places(flag: str, selection: str, dataset: Dataset) -> list[tuple[str, str]]:
    qualified = {f"{view}.{name}": (view, name) for view, frame in dataset.views.items() for name in frame}
    if selection in qualified:
        return [qualified[selection]]
    chosen = select(flag, selection, [source.sheet for source in dataset.sources])
    return [
        (view, name)
        for source, own in zip(dataset.sources, map(set, chosen), strict=True)
        for view, indices in source.views.items()
        for name, index in zip(dataset.views[view], indices, strict=True)
        if index in own
    ]
