from typing import Any

import click

import autores
from autores._cli import options, output
from autores._errors import InputError, shortened
from autores._report import files


@click.command("sweep")
@options.study_file
@click.option(
    "--over",
    required=True,
    multiple=True,
    metavar="NAME=VALUES",
    help="A parameter, with FIRST:LAST:STEP (capital=5:50:5) or a list (capital=5,10,20).",
)
@options.file_option("--csv", help="Write the table to this file too.")
@options.file_option("--plot", help="Draw the results, as .png, .svg or .pdf.")
@options.report
@options.precision()
@options.confidence
@options.budget("For each point, as in `autores estimate`.")
@options.together(options.methods, options.pinned, options.running)
def command(
    file: str,
    over: tuple[str, ...],
    csv: str | None,
    plot: str | None,
    report: str | None,
    overrides: dict[str, object],
    as_json: bool,
    **keywords: Any,
) -> None:
    """Estimate the measure of STUDY, a study or model file, at several values of a parameter.

    Each point starts from its neighbour's tuning. The exit status is 3 if any point is flagged.
    """
    from autores._api.load import load_varying

    name, equals, values = over[0].partition("=")
    if len(over) > 1 or not name.strip() or not equals:
        raise InputError(
            f"over: cannot use '{shortened(' '.join(over))}'. Give one NAME=VALUES, as in "
            "capital=5:50:5, and fix other parameters with --set."
        )
    for named in filter(None, (csv, report)):
        files.checked_output(named)
    if plot:
        files.checked_picture(plot)
    with output.prints_diverted():
        study = load_varying(file, name.strip(), overrides)
        sweep = autores.sweep(study, name.strip(), values, **keywords)
    output.print_summary(sweep, as_json)
    if csv:
        files.write(csv, files.as_csv(sweep.to_records()))
        output.say(files.misnamed(csv, "CSV"))
    if plot:
        sweep.plot(plot)
    if report:
        sweep.report(report)
    output.finish(sweep)
