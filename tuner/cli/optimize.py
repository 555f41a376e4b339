"""`tuner optimize`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tuner.cli import flags, groups
from tuner.cli.console import say, show, show_json


@groups.with_groups(running=groups.running)
def optimize(
    objective: Annotated[
        list[str], Argument(help="file.py:function, or a command after --.", show_default=False)
    ],
    running: dict[str, Any],
    param: flags.Param = None,
    out: flags.Out = Path("tuner-output"),
    optimizer: flags.Optimizer = "auto",
    trials: flags.Trials = 100,
    direction: Annotated[str, Option(metavar="WORDS", help=flags.DIRECTION)] = "minimize",
    pruner: Annotated[
        str | None,
        Option(metavar="NAME", help="median, hyperband or none. Without --param, the default is median."),
    ] = None,
    start: Annotated[
        list[str] | None, Option(metavar="POINT", help="Try x=1,kind=a first. Repeatable.")
    ] = None,
    old_value: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="What a new parameter was in the stored trials. Repeatable."),
    ] = None,
    start_from: flags.StartFrom = None,
    noisy: Annotated[
        bool,
        Option("--noisy", help="Values vary by chance: repeat the leaders, and report the winner's mean."),
    ] = False,
    metric: Annotated[
        str | None,
        Option(metavar="NAME", help="Read this from a command's lines: its curve, and last its value."),
    ] = None,
    template: Annotated[
        Path | None,
        Option(metavar="FILE", help="A configuration file with placeholders; {config} is each trial's copy."),
    ] = None,
    gpus: Annotated[
        str | None, Option(metavar="0,1", help="Give each worker one as CUDA_VISIBLE_DEVICES.")
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Worker processes; -1 for one a core. Default: 1, or one a GPU.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Tune a Python function of one dict, or any command that prints its value last.

    Without --param, the function takes a trial, as written for Optuna. A command may also hold {trial},
    {trial_dir} and {slot}. Its output is kept in DIR/trials/NUMBER. With --param epochs=1:27:budget, it can
    save its state in {checkpoint_dir}, where a promotion finds it after {budget_done} epochs.

    \b
    Example:
      tuner optimize --param x=-5:5 --trials 20 -- awk 'BEGIN { print ({x} - 2) ^ 2 }'
    """
    from tuner.cli.ranges import parse_directions, parse_point, parse_space
    from tuner.cli.study_summary import study_lines
    from tuner.engine.study import Search, Task, run_study, starting_at
    from tuner.files.atomic import check_writable
    from tuner.store.browsing import STUDY_FILE, load_studies
    from tuner.store.folders import holds_other_trials
    from tuner.workers.command import Command
    from tuner.workers.external import external_objective

    space = parse_space(flags.named_values("--param", param)) if param else None
    directions = parse_directions(direction)
    storage = running["storage"] = running["storage"] or str(out / STUDY_FILE)
    devices = [] if gpus is None else [each.strip() for each in gpus.split(",")]
    search = Search(
        optimizer, trials, len(devices) or 1 if jobs is None else jobs, out=out, gpus=devices, **running
    )
    prunes = pruner not in (None, "none")
    target = external_objective(objective, space, len(directions), prunes, metric, template)
    initial_designs = starting_at(space, [parse_point(text) for text in start or []])
    old_values = {name: value for text in old_value or [] for name, value in parse_point(text).items()}
    check_writable(out)
    if isinstance(target, Command) and holds_other_trials(out, search.name, storage):
        say(f"warning: this run overwrites the logs of another storage's study in {out}; use another --out")
    for key, parameter in (space or {}).items():
        say(f"{key}: {parameter}" + (f" if {parameter.when}" if parameter.when else ""))
    fingerprint = {"the objective": target.label}
    run_study(
        Task(
            target,
            space,
            directions,
            initial_designs,
            fingerprint,
            pruner=pruner,
            start_from=start_from,
            noisy=noisy,
            may_have_budget=True,
            may_grow=True,
            old_values=old_values,
        ),
        search,
    )
    (study,) = load_studies(storage, search.name)
    if prunes and not any(trial.intermediate_values for trial in study.result.trials):
        say(
            "warning: no trial reported a step, so none could be pruned; for a command, name its curve with --metric"
        )
    if json:
        show_json(study.as_json(with_trials=False))
    else:
        show(study_lines(study, out))
