from typing import Any

import click

from autores._cli import options, output
from autores._inspection.queries import Keys, look_up
from autores._report import files

_TOO_LONG_FOR_A_CELL = ("history", "curve")


@click.command("export")
@options.stored_study
@click.option("--trials/--estimates", default=True, help="What to export.  [default: trials]")
@options.file_option("-o", "--output", "file", help="The file.  [default: standard output]")
@options.as_json
def command(trials: bool, file: str | None, as_json: bool, **keywords: Any) -> None:
    """Write the trials or the estimates of STUDY as CSV, or as JSON.

    STUDY is a name or a number from `autores studies`, or a study file. --set picks among its
    stored parameter settings.
    """
    found = look_up(tuning=None, **keywords)
    output.say(found["notes"])
    kind = "trials" if trials else "estimates"
    records = [{"study": found["study"], **one} for one in found[kind]]
    if not records:
        output.say([f"This study has no {kind} yet."])
    as_json = as_json or (file or "").lower().endswith(".json")
    if as_json:
        text = files.as_json(records) + "\n"
    else:
        text = files.as_csv([_flat(record) for record in records])
    if file:
        files.write(file, text)
        output.say(files.misnamed(file, "JSON" if as_json else "CSV"))
    else:
        click.echo(text.encode(errors="backslashreplace"), nl=False)


def _flat(record: Keys) -> Keys:
    row: Keys = {}
    for key, value in record.items():
        if key == "interval":
            row["low"], row["high"] = value or (None, None)
        elif key in ("parameters", "diagnostics"):
            row |= {f"{key}.{name}": item for name, item in value.items()}
        elif key not in _TOO_LONG_FOR_A_CELL:
            row[key] = value
    return row
