import multiprocessing
import random
import time
from dataclasses import replace

import optuna.storages._rdb.storage  # noqa: F401  # once here, not in every process
from stored_samples import TRIAL, assert_filled, fill, run_sql

import autores_storage.migrations  # noqa: F401
from autores_storage import open_database

processes = multiprocessing.get_context("fork")


def count(location, rows):
    return run_sql(location, f"SELECT count(*) FROM {rows}")[0][0]


def test_processes_create_and_use_one_database_at_once(location):
    def work():
        together.wait(60)
        with open_database(location, create=True) as database:
            study_id = fill(database)
            together.wait(60)
            database.mirror_to_optuna(study_id)

    together = processes.Barrier(3)
    workers = [processes.Process(target=work) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0, 0, 0]
    assert count(location, "autores_studies") == count(location, "studies") == 1
    assert sorted(run_sql(location, "SELECT number FROM trials")) == [(n,) for n in range(6)]


def test_a_killed_writer_leaves_a_whole_database(filled_file):
    def work(saved):
        with open_database(filled_file, create=True) as database:
            while True:
                database.add_trial(replace(TRIAL, tuning_id=2))
                saved.release()
                database.mirror_to_optuna(2)

    with open_database(filled_file, create=True) as database:
        fill(database, name="killed")
    moments = random.Random(1)
    for _ in range(6):
        saved = processes.Semaphore(0)
        worker = processes.Process(target=work, args=(saved,))
        worker.start()
        started = saved.acquire(timeout=60)
        time.sleep(moments.uniform(0, 0.2))
        worker.kill()
        worker.join()
        assert started
        before = filled_file.read_bytes()
        with open_database(filled_file, create=False) as reader:
            assert_filled(reader)
        assert filled_file.read_bytes() == before

    with open_database(filled_file, create=True) as database:
        database.mirror_to_optuna(2)
        stored = len(database.trials(2))
    assert stored >= 2 + 6
    assert count(filled_file, "trials") == stored
    assert count(filled_file, "trials WHERE state = 'RUNNING'") == 0
    assert count(filled_file, "trial_params") == stored * len(TRIAL.parameters)
