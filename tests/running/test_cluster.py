"""A real Dask scheduler and worker processes on loopback, in a folder without the study."""

import math
import threading
from contextlib import ExitStack
from subprocess import DEVNULL

import pytest
from processes import EASY_QUEUE, STUDIES, figures, invoke, started, strict_json, until

import autores

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        yield cluster.scheduler


@pytest.fixture(scope="module")
def join(scheduler, tmp_path_factory):
    """Starts one more worker."""
    words = "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1"
    words += " --dashboard-address 127.0.0.1:0"
    options = {"cwd": tmp_path_factory.mktemp("far"), "stdout": DEVNULL, "stderr": DEVNULL}
    program = ("-m", "distributed.cli.dask_worker", scheduler.address)
    with ExitStack() as stack:
        yield lambda: stack.enter_context(started(*words.split(), program=program, **options))


@pytest.fixture
def address(scheduler, join):
    if not scheduler.workers:
        join()
        until(lambda: scheduler.workers)
    return scheduler.address


@pytest.mark.slow
def test_workers_may_join_and_be_killed_during_a_run(scheduler, join, estimate):
    def take_turns():
        until(lambda: scheduler.tasks)  # the run has begun without any worker
        first = join()
        until(lambda: any(task.state == "memory" for task in list(scheduler.tasks.values())))
        first.kill()
        killed.append(len(scheduler.tasks))
        join()

    killed = []
    turns = threading.Thread(target=take_turns, daemon=True)
    turns.start()
    with distributed.Client(scheduler.address, set_as_default=False) as client:
        remote = estimate(budget="3e7steps", cluster=client)
        assert client.status == "running"
    turns.join()
    assert killed[0] > 0
    assert figures(remote) == figures(estimate(budget="3e7steps"))
    assert remote.cpu_seconds > 0
    assert not any(name.startswith("autores") for name in scheduler.worker_plugins)


def test_the_command_takes_an_address(address, db, estimate, monkeypatch):
    monkeypatch.setattr("autores._running.cluster.WORKERS_FED", 0.3)  # as on a large cluster
    words = ("--precision", "3%", "--seed", 5, "--db", db, "--json")
    ran = invoke("estimate", *EASY_QUEUE, *words, "--cluster", address)
    assert figures(strict_json(ran.stdout)) == figures(estimate(precision="3%"))


@pytest.mark.slow
def test_trials_run_on_the_cluster_with_data_that_only_the_client_had(scheduler, address, tmp_path):
    data = tmp_path / "claims.csv"
    data.write_text("claim\n" + "\n".join(str(0.01 * index) for index in range(1, 60)))
    overrides = {"capital": 3, "model.claim": f"empirical(file='{data}')"}
    study = autores.load(STUDIES / "ruin-exponential.toml", **overrides)
    data.unlink()
    options = {"db": tmp_path / "new.db", "seed": 1, "method": "branching"}
    tasks = scheduler.n_tasks
    tuning = autores.tune(study, budget="5e6steps", cluster=address, **options)
    assert scheduler.n_tasks - tasks >= tuning.trials > 0
    remote = autores.estimate(study, precision="5%", cluster=address, **options)
    assert figures(remote) == figures(autores.estimate(study, precision="5%", workers=1, **options))


def test_a_quantiles_trials_run_on_the_cluster(scheduler, address, tmp_path):
    model = autores.Model(
        "queue", interarrival="exponential(rate=2)", service="exponential(rate=4)"
    )
    study, tasks = (
        autores.Study("q", model, autores.Quantile(of="wait", tail=1e-4)),
        scheduler.n_tasks,
    )
    options = {"db": tmp_path / "new.db", "seed": 1, "method": "tilting", "precision": 0.05}
    tuning = autores.tune(study, budget="2e7steps", cluster=address, **options)
    assert scheduler.n_tasks - tasks >= tuning.trials > 0
    assert tuning.estimate == pytest.approx(math.log(5000) / 2, rel=0.05)
    assert not any(name.startswith("autores") for name in scheduler.worker_plugins)


def test_a_python_model_is_sent_to_the_workers(address, estimate_python):
    assert figures(estimate_python(cluster=address)) == figures(estimate_python(workers=1))


def test_a_worker_with_other_versions_is_refused(address, estimate, monkeypatch):
    from autores._running import cluster

    python, release = cluster._versions()
    for versions in (("3.1.0", release), (python, "0.0.1")):
        monkeypatch.setattr(cluster, "_versions", lambda versions=versions: versions)
        with pytest.raises(autores.InputError, match=f"has Python {python} and autores {release}"):
            estimate(cluster=address)
    monkeypatch.setattr(cluster.Cluster, "_check_workers", lambda _: None)  # as if it joined later
    with pytest.raises(autores.InputError, match="Install the same versions"):
        estimate(cluster=address)


def test_a_wrong_address_gets_a_message(estimate):
    with pytest.raises(autores.InputError, match="no Dask scheduler answers"):
        estimate(cluster="nonsense://127.0.0.1")
