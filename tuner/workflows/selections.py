"""The columns that a flag selects, as the model knows them."""

from collections import Counter
from collections.abc import Sequence

from tuner.errors import InputError
from tuner.files.dataset import Dataset
from tuner.files.selection import select


def modelled_names(flag: str, selections: Sequence[str], dataset: Dataset) -> list[str]:
    """From names, patterns and ranges. A name that several views share becomes view.name."""
    counts = Counter(name for frame in dataset.views.values() for name in frame)
    qualified = {f"{view}.{name}" for view, frame in dataset.views.items() for name in frame}
    names = []
    for selection in selections:
        places = [] if selection in qualified else _places(flag, selection, dataset)
        if not places and selection not in qualified:
            raise InputError(f"{flag} {selection}: selects only IDs, or columns that are passed through")
        names += [name if counts[name] == 1 else f"{view}.{name}" for view, name in places] or [selection]
    return list(dict.fromkeys(names))


def _places(flag: str, selection: str, dataset: Dataset) -> list[tuple[str, str]]:
    chosen = select(flag, selection, [source.sheet for source in dataset.sources])
    return [
        (view, name)
        for source, own in zip(dataset.sources, map(set, chosen), strict=True)
        for view, indices in source.views.items()
        for name, index in zip(dataset.views[view], indices, strict=True)
        if index in own
    ]
