"""All that decides a trial's value. A stored study resumes only if this is the same."""

import hashlib
import json
from typing import Any

import numpy as np

from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.convex.succession import REVISED, SKIPPED
from tuner.multiview.validation.folds import Folds
from tuner.multiview.validation.splitter import Split


def fingerprint(
    digests: dict[str, str], encoding: Encoding, split: Split, folds: Folds, settings: FitSettings
) -> dict[str, Any]:
    """`digests` name the whole data, by view."""
    always = {f"the data of view {name!r}": digest for name, digest in digests.items()} | {
        "the order of the views": folds.data.layout.names,
        "the model": settings.model,
        "the preset": settings.preset,
        "the intercept": settings.intercept,
        "the number of folds": f"{len(folds)} of {folds.n_splits}",
        "the test fraction": float(settings.test_fraction),
        "the seed of the folds": int(settings.search.seed or 0),
    }
    scales = [[index, scale.name] for index, scale in encoding.scales.items()]
    has_censored_test = split.known.limits is not None and split.test_mask.any()
    # These are left out where they do not apply, so that a study from before they could still resumes.
    sometimes = {
        "the samples tuned on": folds.data.is_large and len(folds.data.values),
        "the columns' scales": scales and hashlib.sha256(json.dumps(scales).encode()).hexdigest()[:12],
        "weights for the holes": bool((folds.cells.sample_weight != 1).any()),
        "the layout of groups and times": folds.data.panel and folds.data.panel.digest(),
        SKIPPED: int(np.count_nonzero(~folds.data.applies_in(slice(None)))),
        REVISED: bool(folds.hold_out.copies or split.copies_patterns or has_censored_test),
    }
    return always | {key: value for key, value in sometimes.items() if value}
