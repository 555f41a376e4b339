"""A model of dense tables as a header and plain arrays.

docs/formats.md describes the file. Each part's own `stored` maps its keys to our fields, so
that a field can be renamed freely. A key cannot.
"""

from pathlib import Path
from typing import Any

import numpy as np

from tuner.errors import InputError
from tuner.multiview.archive import check_version, fields_from, keys_of, read_archive, write_archive
from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.kinds import column_from_json
from tuner.multiview.constraints.relations import Relations
from tuner.multiview.constraints.within_groups import WithinGroups
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.history import History
from tuner.multiview.migrations import upgrade
from tuner.multiview.model import Model, OutputTransform
from tuner.multiview.rules.rule_set import RuleSet
from tuner.multiview.series.spikes import Spikes
from tuner.multiview.stages.pipeline import STAGES, Pipeline
from tuner.multiview.uncertainty.intervals import Intervals

FORMAT_VERSION = 3

_LIMITS = "refinement.limits"


def as_record(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays, which name none of our classes."""
    columns = [column.as_json() for column in model.encoding.columns]
    header = {"format_version": FORMAT_VERSION, "name": model.name, "columns": columns}
    return header | (model.output.rules.as_json() if model.output.rules else {}), _arrays_of(model)


def from_record(header: dict[str, Any], arrays: dict[str, Array], source: object) -> Model:
    if "kind" in header:
        raise InputError(f"{source}: is a model of {header['kind']}; open it with MatrixCompleter.load")
    check_version(header, FORMAT_VERSION, source)
    upgrade(header, arrays)
    return _model_from(header, arrays)


def save_model(model: Model, path: Path, notes: dict[str, Any]) -> None:
    """`notes` is any JSON that the caller wants back."""
    header, arrays = as_record(model)
    write_archive(path, header | {"notes": notes}, arrays)


def load_model(path: Path) -> tuple[Model, dict[str, Any]]:
    return read_archive(path, from_record)


def _arrays_of(model: Model) -> dict[str, Any]:
    stages, output = model.pipeline.stages, model.output
    parts: dict[str, Any] = {stage.prefix + stage.name: stage for stage in stages}
    parts |= {"intervals": output.intervals, "relations": output.relations, "selection": model.selection}
    parts |= {"within_groups": output.within_groups, "history": model.history, "spikes": model.spikes}
    arrays = {
        key: each for prefix, part in parts.items() if part for key, each in keys_of(prefix, part).items()
    }
    return arrays | ({_LIMITS: model.pipeline.outlier_limits} if len(stages) > 1 else {})


def _model_from(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def part(prefix: str, kind: Any) -> Any:
        return kind(**fields_from(arrays, prefix, kind))

    def optional(prefix: str, kind: Any) -> Any:
        return part(prefix, kind) if any(key.startswith(f"{prefix}.") for key in arrays) else None

    first, *later = STAGES
    stages = [
        part(first.name, first),
        *filter(None, (optional(each.prefix + each.name, each) for each in later)),
    ]
    encoding = Encoding([column_from_json(column) for column in header["columns"]])
    limits = arrays[_LIMITS] if len(stages) > 1 else np.full(len(encoding.layout.view), np.inf)
    output = OutputTransform(
        encoding,
        part("intervals", Intervals),
        optional("relations", Relations),
        optional("within_groups", WithinGroups),
        RuleSet.from_json(header, encoding) if "rules" in header else None,
    )
    return Model(
        header["name"],
        Pipeline(stages, limits),
        output,
        optional("selection", Selection),
        optional("history", History),
        optional("spikes", Spikes),
    )
