from dataclasses import replace

import optuna
import pytest
import sqlalchemy as sa
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from stored_samples import TRIAL, assert_filled, fill, run_sql, url_of

from autores_storage import mirror, open_database


def optuna_storage(location):
    return optuna.storages.RDBStorage(url_of(location), engine_kwargs={"poolclass": sa.NullPool})


def test_optuna_reads_each_trial_once(database, location):
    fill(database)
    database.mirror_to_optuna(1)
    database.add_trial(replace(TRIAL, parameters={"lambda": 5.0, "levels": 2.5}, efficiency=1e5))
    database.add_trial(replace(TRIAL, method="crude", part=1, parameters={}, space={}))
    database.mirror_to_optuna(1)
    database.mirror_to_optuna(1)

    storage = optuna_storage(location)
    names = optuna.get_all_study_names(storage)
    assert names == ["ruin capital=20 #1: branching", "ruin capital=20 #1: crude, part 1"]
    study = optuna.load_study(study_name=names[0], storage=storage)
    assert study.metric_names == ["log10 efficiency"]  # the dashboard's axis
    assert [(trial.number, trial.state.name, trial.value) for trial in study.trials] == [
        (0, "COMPLETE", 3),
        (1, "PRUNED", None),
        (2, "COMPLETE", 5),
    ]
    assert study.best_params == {"lambda": 5.0, "levels": 2.5}
    first = study.trials[0]
    assert (first.params, first.user_attrs["estimate"]) == (TRIAL.parameters, TRIAL.estimate)
    assert first.distributions == {
        "lambda": FloatDistribution(0.1, 2.0, log=True),
        "levels": IntDistribution(2, 20),
        "truncate": CategoricalDistribution([False, True]),
    }
    optuna.create_study().add_trials(study.trials)  # Optuna validates what it adds


def test_a_users_own_optuna_study_shares_the_database_and_survives_a_deletion(location):
    storage = optuna_storage(location)
    optuna.create_study(study_name="mine", storage=storage).optimize(lambda _: 1, n_trials=1)
    with open_database(location, create=False) as database:
        assert database.studies() == database.overview() == []
    with open_database(location, create=True) as database:
        database.mirror_to_optuna(fill(database))
        database.mirror_to_optuna(fill(database, name="other"))
        database.delete_study(2)
        assert_filled(database)
    assert optuna.get_all_study_names(storage) == ["mine", "ruin capital=20 #1: branching"]
    assert run_sql(location, "SELECT count(*) FROM trials") == [(3,)]


def test_an_interrupted_copy_leaves_nothing_and_is_made_good(database, location, monkeypatch):
    def interrupt(trial):
        raise KeyboardInterrupt

    fill(database)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(mirror, "_details", interrupt)
        database.mirror_to_optuna(1)
    assert run_sql(location, "SELECT count(*) FROM trials") == [(0,)]
    database.mirror_to_optuna(1)
    assert run_sql(location, "SELECT count(*) FROM trials") == [(2,)]
