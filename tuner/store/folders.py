"""Where each trial keeps its logs and files."""

import hashlib
import os
from pathlib import Path
from urllib.parse import quote


def trial_folder(out: Path, study: str, number: int) -> Path:
    """A study with a name of its own has a folder of its own."""
    return out / ("trials" if study == "study" else f"trials-{quote(study, safe='')}") / str(number)


def holds_other_trials(out: Path, study: str, storage: str) -> bool:
    """Whether a study of that name in another storage has used these folders. From now on, this one has."""
    owner = trial_folder(out, study, 0).with_name(".storage")
    address = storage if "://" in storage else os.path.realpath(storage)
    # Relative, so that the folder can be moved; a digest, since an address may hold a password.
    digest = hashlib.sha256(os.fsencode(address.removeprefix(os.path.realpath(out)))).hexdigest()
    earlier = owner.read_text() if owner.exists() else ""
    if earlier != digest:
        owner.parent.mkdir(parents=True, exist_ok=True)
        owner.write_text(digest)
    return earlier not in ("", digest)
