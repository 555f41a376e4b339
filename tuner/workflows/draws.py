"""Draws as files: each like the completed files, and all as one long table for R's mice."""

import shutil
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from tuner.files.atomic import replacing
from tuner.files.dataset import Dataset
from tuner.files.names import unique
from tuner.files.writing import stream_frame, write_completed
from tuner.multiview.columns.limits import read_limits
from tuner.views import Frames

DRAWS_FOLDER, LONG_FILE = "draws", "draws.csv"


def write_draws(dataset: Dataset, draws: Iterable[Frames], numbers: set[tuple[str, str]], out: Path) -> None:
    """`numbers` has the view and the name of each column of numbers."""
    number = 0
    with replacing(out / LONG_FILE) as file:
        stream_frame(file, _stacked(dataset, dataset.views, 0, numbers), missing="NA")
        for number, views in enumerate(draws, 1):
            write_completed(dataset, views, out / DRAWS_FOLDER / str(number))
            stream_frame(file, _stacked(dataset, views, number, numbers), missing="NA", header=False)
    _remove_after(number, out)


def remove_draws(out: Path) -> None:
    """An earlier run's would pass for those of a run without any. A file of the user's with that name stays."""
    with suppress(FileNotFoundError, IsADirectoryError):
        with (out / LONG_FILE).open("rb") as file:
            is_ours = b".imp" in file.read(8)
        if is_ours:
            _remove_after(0, out)
            (out / LONG_FILE).unlink()


def _remove_after(number: int, out: Path) -> None:
    """An earlier run's further draws would pass for this one's."""
    while (stale := out / DRAWS_FOLDER / str(number := number + 1)).is_dir():
        shutil.rmtree(stale)


def _stacked(dataset: Dataset, views: Frames, number: int, numbers: set[tuple[str, str]]) -> pd.DataFrame:
    """The views side by side. Number 0 is the data as given, in which a censored cell is missing."""
    counts = Counter(name for frame in dataset.views.values() for name in frame)
    names, columns = [".imp", ".id"], [np.full(len(dataset.samples), number), np.array(dataset.samples)]
    home = dataset.sources[dataset.joined.home].sheet
    id_role = None if home.id_column is None else home.keys.get(home.id_column)
    in_id = {place for place, kind in dataset.kinds.items() if kind == id_role} if id_role else set()
    for view, frame in dataset.views.items():
        for name in (name for name in frame if (view, name) not in in_id):
            cells = views[view][name].mask(dataset.left_as_written(view, name))
            if (view, name) in numbers and (limits := read_limits(cells)) is not None:
                cells = pd.Series(np.where(limits.sides, np.nan, limits.values))
            names.append(name if counts[name] == 1 else f"{view}.{name}")
            columns.append(cells.to_numpy())
    stacked = pd.DataFrame(dict(zip(unique(names), columns, strict=True)))
    return stacked[: len(stacked) - len(dataset.joined.unwritten)]
