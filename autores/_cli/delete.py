import click

from autores._api import store
from autores._cli import options
from autores._errors import InputError
from autores._inspection.selection import Selection
from autores._report import explain


@click.command("delete")
@options.stored_study
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
def command(study: str, overrides: dict[str, object], db: str | None, yes: bool) -> None:
    """Remove STUDY from the database, with its tunings and estimates, after asking.

    A name or a study file stands for every stored version, unless --set picks some. A number from
    `autores studies` stands for one.
    """
    with store.opened(db, create=False) as database:
        doomed = {store.id_of(one) for one in Selection(database, study, overrides).matching}
        click.echo(explain.overview([line for line in database.overview() if line["id"] in doomed]))
        count = "1 study" if len(doomed) == 1 else f"{len(doomed)} studies"
        if not yes and not _agrees(f"Delete {count} from {database.location}?"):
            raise InputError("nothing was deleted. Answer y, or give --yes.")
        for study_id in doomed:
            database.delete_study(study_id)
    click.echo(f"Deleted {count}.")


def _agrees(question: str) -> bool:
    try:
        return click.confirm(question, err=True)
    except click.Abort:  # there was nobody to answer, or Ctrl-C
        return False
