from typing import Any

import click

import autores
from autores._cli import options, output
from autores._report.files import checked_output


@click.command("compare")
@options.study_file
@click.argument("other_file", metavar="[OTHER]", required=False, shell_complete=options.file_names)
@click.option(
    "--versus",
    metavar="NAME=VALUE",
    multiple=True,
    callback=options.assignments,
    help="Like --set, but for the second study alone.",
)
@options.report
@options.precision("The interval's half-width over the difference.")
@options.confidence
@options.run_budget
@options.running
def command(
    file: str,
    other_file: str | None,
    report: str | None,
    overrides: dict[str, object],
    as_json: bool,
    **keywords: Any,
) -> None:
    """Estimate the value of OTHER less that of STUDY, with common random numbers.

    Without OTHER, the second study is STUDY as changed by --versus. --set applies to both. Rare
    targets and long-run measures are estimated independently. The exit status is as for estimate.
    """
    if report:
        checked_output(report)
    files = [file] if other_file is None else [file, other_file]
    with output.prints_diverted():
        studies = [autores.load(name, **overrides) for name in files]
        comparison = autores.compare(*studies, **keywords)
    output.print_summary(comparison, as_json)
    if report:
        comparison.report(report)
    output.finish(comparison)
