import math
from typing import Any

import click

import autores
from autores._cli import options, output
from autores._methods import method_for, obstacle_to, obstacles
from autores._methods.base import Option
from autores._report import numbers, terminal
from autores._tuning.requests import formulas_for


@click.command("methods")
@options.study_file
@options.together(options.overrides, options.as_json)
def command(file: str, overrides: dict[str, object], as_json: bool) -> None:
    """List the methods that can serve STUDY, a study or model file, and say why the others cannot.

    Under each method are the settings that --option KEY=VALUE can pin.
    """
    entries = []
    with output.prints_diverted():
        measure = autores.load(file, **overrides)._measure
        for name in obstacles(measure.typical_task()):
            task = (formulas_for(measure, [name]) or measure.as_written).typical_task()
            method, reason = method_for(task, name), obstacle_to(task, name)
            pinnable = {} if reason else method.options
            entries.append(
                {
                    "method": name,
                    "applies": reason is None,
                    "reason": reason,
                    "caution": None if reason else method.caution(task, 1e-30),
                    "options": {key: _described(option) for key, option in pinnable.items()},
                }
            )
    if as_json:
        output.print_json(entries)
    else:
        click.echo(_text(entries))


def _described(option: Option) -> str:
    if option.choices:
        return f"{option.meaning} ({', '.join(option.choices)})"
    ends = zip(("from", "up to"), (option.low, option.high), strict=True)
    limits = " ".join(f"{word} {numbers.number(end)}" for word, end in ends if math.isfinite(end))
    return option.meaning + (f" ({limits})" if limits else "")


def _text(entries: list[Any]) -> str:
    able, unable = [], []
    for entry in entries:
        name = f"  {entry['method']}"
        if not entry["applies"]:
            unable.append((name, entry["reason"]))
            continue
        lines = [*entry["options"].items()] or [("", "nothing to pin")]
        lines += [("(caution)", entry["caution"])] if entry["caution"] else []
        able += [("" if index else name, *line) for index, line in enumerate(lines)]
    text = f"These apply, and --option can pin these settings:\n{terminal.table(able)}"
    return text + (f"\n\nThese do not:\n{terminal.table(unable)}" if unable else "")
