from typing import Any

import click

import autores
from autores._api import store
from autores._api.results import Tuning
from autores._cli import options, output
from autores._errors import InputError


@click.command("tune")
@options.study_file
@options.budget("The most to spend.  [default: 60s]")
@options.max_calls
@options.precision("Of the estimate in which the tuning has to repay itself.")
@options.methods
@options.pinned
@options.running
def command(file: str, overrides: dict[str, object], as_json: bool, **keywords: Any) -> None:
    """Find and store the best way to simulate STUDY, a study or model file.

    Tuning again goes on from the stored trials.
    """
    with output.prints_diverted():
        tuning = autores.tune(autores.load(file, **overrides), **keywords)
    if not as_json and tuning.status == "ok":
        tuning = Tuning(tuning.to_dict() | {"doubts": _doubts(tuning, keywords["db"])})
    output.print_summary(tuning, as_json)
    output.finish(tuning)


def _doubts(tuning: Tuning, db: store.Location) -> list[str]:
    """Those of the winning plan, which the tuning's `warnings` mix with harmless notes."""
    assert tuning.id is not None
    try:
        with store.opened(db, create=False) as database:
            plans = database.plans(database.tuning(tuning.id).study_id)
    except InputError:  # the tuning is still worth printing, and its warnings hold any doubts
        return []
    own = (plan for plan in plans if plan.tuning_id == tuning.id)
    winner = min(own, key=store.id_of, default=None)  # it is stored first
    return list(winner.recipe["doubts"]) if winner else []
