"""`tuner ask` and `tuner tell`."""

from typing import Annotated

from typer import Argument, Option

from tuner.cli import flags
from tuner.cli.console import say, show, show_json


def ask(
    place: flags.Place,
    param: flags.Param = None,
    optimizer: Annotated[
        str | None, Option(metavar="NAME", help=f"{flags.OPTIMIZERS} Default: the last one given.")
    ] = None,
    direction: Annotated[str | None, Option(metavar="WORDS", help=flags.DIRECTION)] = None,
    start_from: flags.StartFrom = None,
    seed: Annotated[int, Option(metavar="N", help="With the same calls, gives the same points.")] = 0,
    name: flags.Name = "study",
    json: flags.Json = False,
) -> None:
    """Print a point to try, and its number. Only the first call needs --param and --direction.

    \b
    Example:
      tuner ask oven --param degrees=150:250:int --param minutes=10:60
    """
    from tuner.cli.ranges import parse_directions, parse_space
    from tuner.engine.manual import Study

    space = parse_space(flags.named_values("--param", param)) if param else None
    directions = parse_directions(direction) if direction else None
    study = Study(space, _storage(place), seed, optimizer=optimizer, name=name, direction=directions)
    if start_from:
        say(f"copied {len(study.add_trials(start_from))} trials")
    trial = study.ask()
    if json:
        show_json({"number": trial.number, "params": trial.params})
    else:
        show(
            [
                f"number: {trial.number}",
                "params:",
                *(f"  {key} = {value!r}" for key, value in trial.params.items()),
            ]
        )


def tell(
    place: flags.Place,
    number: Annotated[
        str,
        Argument(
            metavar="NUMBER", help="An asked trial's, or a point such as x=1,kind=a for a known result."
        ),
    ],
    value: Annotated[
        list[str],
        Argument(
            metavar="VALUE...",
            help='One for each objective, nan for a failure, or JSON such as {"value": 1}.',
        ),
    ],
    step: Annotated[
        int | None, Option(metavar="N", help="Store a value on the way, and leave the trial open.")
    ] = None,
    name: flags.Name = "study",
    json: flags.Json = False,
) -> None:
    """Store the result of an asked trial.

    \b
    Example, after `tuner ask`:
      tuner tell oven 0 -3.5
    """
    from tuner.cli.ranges import parse_point, parse_result
    from tuner.engine.manual import Study
    from tuner.errors import InputError
    from tuner.store.browsing import load_studies, trial_as_json

    result = parse_result(value)
    if not number.isdecimal() and "=" not in number and not number.startswith("{"):
        raise InputError(f"{number!r} is neither a trial's number nor a point such as x=1,kind=a")
    load_studies(place, name)  # says what is missing
    study = Study(storage=_storage(place), name=name)
    if step is None:
        trial = (
            study.tell(int(number), result) if number.isdecimal() else study.add(parse_point(number), result)
        )
    elif number.isdecimal():
        study.report(
            int(number), result[0] if isinstance(result, list) and len(result) == 1 else result, step
        )
        trial = study.result.trials[int(number)]
    else:
        raise InputError("--step needs the number of an asked trial")
    if json:
        show_json(trial_as_json(trial))
    else:
        show([f"trial {trial.number}: {trial.state}"])


def _storage(place: str) -> str:
    from tuner.store.browsing import study_file_in
    from tuner.store.opening import at_home

    is_a_file = at_home(place).is_file() or (
        place.endswith((".db", ".sqlite", ".sqlite3", ".journal")) and not at_home(place).is_dir()
    )
    return place if "://" in place or is_a_file else str(study_file_in(at_home(place)))
