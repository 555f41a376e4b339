"""`tuner run`: a study file's keys are the options of `fit` and `optimize`, so the two cannot drift apart."""

import json as json_module
import tomllib
import types
import typing
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tuner.cli import flags
from tuner.cli.fit import fit
from tuner.cli.optimize import optimize
from tuner.errors import InputError, unknown

FORMAT_VERSION = 1

# Options that are repeated on the command line are tables or arrays of tables in a file.
_TABLES = {"space": "param", "views": "view", "starting_points": "start"}
_PLURALS = {"rules": "rule", "shifts": "shift"}  # either will do
_MAY_BE_NUMBERS = ("header_line", "id_column", "na", "not_na", "gpus")
_WRITTEN_AS: dict[type, list[type]] = {Path: [str], float: [int, float]}
_WORDS = {
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
    bool: "true or false",
}


def run(
    study: Annotated[Path, Argument(metavar="STUDY.toml", show_default=False)],
    out: Annotated[Path | None, Option(metavar="DIR", help="In place of the file's.")] = None,
    trials: Annotated[int | None, Option(metavar="N", help="In place of the file's.")] = None,
    jobs: Annotated[int | None, Option(metavar="N", help="In place of the file's.")] = None,
    json: flags.Json = False,
) -> None:
    """Do what `fit` or `optimize` would, with the options in a TOML file. Its paths are relative to it.

    \b
    Example, in the checkout:
      tuner run studies/branin.toml --out branin-output
    """
    folder = study.absolute().parent
    try:
        command, options = _read(study)
    except InputError as error:
        raise InputError(f"{study}: {error}") from None
    options["out"] = out.absolute() if out else folder / options.get("out", f"{study.stem}-output")
    if "files" in options:
        options["files"] = [folder / path for path in options["files"]]
    options |= {
        key: folder / options[key] for key in ("row_table", "column_table", "template") if key in options
    }
    options |= {key: value for key, value in [("trials", trials), ("jobs", jobs)] if value is not None}
    with chdir(folder):
        command(**options, json=json)


def _read(study: Path) -> tuple[Callable[..., None], dict[str, Any]]:
    from tuner.cli.ranges import parse_space
    from tuner.files.text import read_text

    try:
        table = tomllib.loads(read_text(study, None).content.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}") from None
    if (version := table.pop("format_version", 1)) != FORMAT_VERSION:
        raise InputError(f"has format_version {version!r}; this release reads {FORMAT_VERSION}")

    table = {key.replace("-", "_"): value for key, value in table.items()}
    for plural, name in _PLURALS.items():
        if plural in table and name in table:
            raise InputError(f"has both {plural} and {name}; keep one")
    fit_keys, optimize_keys = _keys(fit), _keys(optimize)
    if ("files" in table) == ("objective" in table):
        for key in table.keys() - fit_keys.keys() - optimize_keys.keys():
            raise unknown("key", key, fit_keys | optimize_keys)
        raise InputError("needs either files (to fit) or an objective (to optimize)")
    keys = fit_keys if "files" in table else optimize_keys
    options = {}
    for key, value in table.items():
        if key not in keys:
            raise unknown("key", key, keys)
        if key in ("direction", "entries", "gpus", "metric") and isinstance(value, list):
            value = ",".join(map(str, value))
        options[(_TABLES | _PLURALS).get(key, key)] = (
            _repeated(key, value) if key in _TABLES else _typed(key, value, keys[key])
        )
    if options.get("param"):
        parse_space(flags.named_values("space", options.get("param")))
    return fit if "files" in table else optimize, options


def _keys(command: Callable[..., None]) -> dict[str, Any]:
    in_file = {option: key for key, option in _TABLES.items()}
    hints = typing.get_type_hints(command)
    hints |= {plural: hints[name] for plural, name in _PLURALS.items() if name in hints}
    return {in_file.get(name, name): hint for name, hint in hints.items() if name not in ("json", "return")}


def _typed(key: str, value: Any, hint: Any) -> Any:
    if isinstance(hint, types.UnionType) or typing.get_origin(hint) is typing.Union:
        hint = typing.get_args(hint)[0]
    if typing.get_origin(hint) is list:
        return [
            _typed(key, item, typing.get_args(hint)[0])
            for item in (value if isinstance(value, list) else [value])
        ]
    if key in _MAY_BE_NUMBERS and type(value) is int:
        value = str(value)
    if type(value) not in _WRITTEN_AS.get(hint, [hint]):
        raise InputError(f"{key} must be {_WORDS[hint]}, not {value!r}")
    return hint(value)


def _repeated(key: str, value: Any) -> list[str]:
    if key == "starting_points" and isinstance(value, list) and all(isinstance(each, dict) for each in value):
        return [json_module.dumps(point, default=str) for point in value]
    if key == "starting_points" or not isinstance(value, dict):
        raise InputError(
            f"{key} must be written as {'[[starting_points]]' if key == 'starting_points' else f'[{key}]'}"
        )
    if key == "views":
        return [f"{name}={','.join(_typed(key, columns, list[str]))}" for name, columns in value.items()]
    return [
        f"{name}={each if isinstance(each, str) else json_module.dumps(each, default=str)}"
        for name, each in value.items()
    ]
