from typing import Any

import click

import autores
from autores._cli import options, output
from autores._report import files


@click.command("solve")
@options.study_file
@click.option("--for", "parameter", required=True, metavar="NAME", help="The parameter to find.")
@click.option("--value", required=True, metavar="V", help="What the measure has to be.")
@click.option("--between", required=True, nargs=2, metavar="LOW HIGH", help="Where to look.")
@click.option(
    "--whole/--continuous",
    default=None,
    help="Whether the parameter takes only whole values.  [default: judged from the model]",
)
@options.report
@options.precision("Of the estimates near the solution.")
@options.confidence
@options.budget("The most for each estimate.")
@options.together(options.methods, options.pinned, options.running)
def command(
    file: str, report: str | None, overrides: dict[str, object], as_json: bool, **keywords: Any
) -> None:
    """Find the value of a parameter at which the measure of STUDY, a study or model file, equals V.

    The measure must rise or fall all the way from LOW to HIGH. For a whole parameter the answer
    is the first value at which the measure is at most V or, for mttf and mtbf, at least V.
    """
    from autores._api.load import load_varying

    if report:
        files.checked_output(report)
    with output.prints_diverted():
        solution = autores.solve(load_varying(file, keywords["parameter"], overrides), **keywords)
    output.print_summary(solution, as_json)
    if report:
        solution.report(report)
    output.finish(solution)
