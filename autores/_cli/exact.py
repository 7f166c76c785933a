import click

import autores
from autores._cli import options, output


@click.command("exact")
@options.study_file
@options.together(options.overrides, options.as_json)
def command(file: str, overrides: dict[str, object], as_json: bool) -> None:
    """Solve STUDY, a finite ctmc, dtmc or network, numerically.

    It takes up to 200,000 states: use it to check a small version of a model. Nothing is stored.
    """
    with output.prints_diverted():
        result = autores.exact(autores.load(file, **overrides))
    if as_json:
        output.print_json(result.to_dict())
    else:
        click.echo(str(result))
