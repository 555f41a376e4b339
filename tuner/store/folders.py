"""Where each trial keeps its logs and files."""

from pathlib import Path
from urllib.parse import quote


def trial_folder(out: Path, study: str, number: int) -> Path:
    """A study with a name of its own has a folder of its own."""
    return out / ("trials" if study == "study" else f"trials-{quote(study, safe='')}") / str(number)
