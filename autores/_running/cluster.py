"""Workers of a Dask cluster. They need neither the study's files nor the database."""

from __future__ import annotations

import copy
import itertools
import logging
import math
import pickle
import platform
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker
from distributed.utils import silence_logging_cmgr

from autores._errors import InputError, shortened
from autores._running.shipping import pickled
from autores._running.workers import KEEPS_DYING, Call, Returned, Workers
from autores._study import Study

CONNECT_SECONDS = 10
WORKERS_FED = 10  # with a batch to a task, since a task costs Dask several milliseconds
_AHEAD = 4  # tasks per worker under way at once
_RECOUNT_SECONDS = 1.0
_LOST = "cluster: the connection to the scheduler was lost. Start it again, and use --resume."

# CPU time is measured per process, so a worker with several threads runs one call at a time.
_turn = threading.Lock()


class _Parcel(WorkerPlugin):
    """A value that every worker receives once, also one that joins later."""

    def __init__(self, content: bytes) -> None:
        self._pickled = content

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self._pickled)


@cache
def _versions() -> tuple[str, str]:
    return platform.python_version(), metadata.version("autores")


def _check_versions(worker: str, found: tuple[object, object], wanted: tuple[str, str]) -> None:
    """Another autores may sample otherwise, and bytecode suits only one minor version of Python."""
    python, autores = (one if isinstance(one, str) else "none" for one in found)
    if autores != wanted[1] or python.split(".")[:2] != wanted[0].split(".")[:2]:
        raise InputError(
            f"cluster: the worker {worker} has Python {python} and autores {autores}, but this "
            f"process has {wanted[0]} and {wanted[1]}. Install the same versions everywhere."
        )


def _run_calls(versions: tuple[str, str], function: str, study: str, calls: bytes) -> list[Any]:
    _check_versions(get_worker().address, _versions(), versions)  # it may have joined just now
    parcels: Any = get_worker().plugins
    with _turn:
        work, subject = parcels[function].value, parcels[study].value
        return [work(subject, *call) for call in pickle.loads(calls)]


class Cluster(Workers):
    remote = True
    worthwhile_seconds = 0.0

    def __init__(self, study: Study, cluster: str | Client, say: Callable[[str], None]) -> None:
        super().__init__(study)
        self._own_client = not isinstance(cluster, Client)
        self._client = cluster if isinstance(cluster, Client) else _connect(cluster)
        self._parcels: dict[bytes, str] = {}
        self._say = say
        self._study_name = ""
        self._shipped_measure: object = None
        try:
            self._check_workers()
        except InputError:
            self.close()
            raise
        threads = self._recount()
        if max(threads, default=1) > 1:
            say("Each Dask worker runs one batch at a time. Start them with --nthreads 1.")

    def map(
        self, function: Callable[..., Returned], calls: Iterable[Call]
    ) -> Generator[Returned, None, None]:
        bundles = self._bundles(iter(calls))
        futures: deque[Future[list[Returned]]] = deque()
        try:
            shared = _versions(), self._shipped(function), self._shipped_study()
            while True:
                for bundle in itertools.islice(bundles, max(0, _AHEAD * self.count - len(futures))):
                    # As bytes, or Dask would search the arguments for tasks of its own.
                    packed, key = cloudpickle.dumps(bundle), f"autores-{uuid.uuid4().hex}"
                    futures.append(self._client.submit(_run_calls, *shared, packed, key=key))
                if not futures:
                    return
                yield from self._result(futures.popleft())
        except Exception as error:
            if not self._connected:
                raise InputError(_LOST) from None
            self._check_workers()  # a newcomer with another autores, or none, fails in any way
            if isinstance(error, KilledWorker):
                raise InputError(KEEPS_DYING) from None
            raise
        finally:
            for future in futures:
                future.release()

    def serving(self, study: Study) -> Workers:
        view = copy.copy(self)  # with the same client, and the same parcels to give back
        view.study = study
        return view

    def close(self) -> None:
        if self._connected:
            for name in self._parcels.values():
                with suppress(OSError, ValueError):  # a worker left meanwhile
                    self._client.unregister_worker_plugin(name)
        if self._own_client:
            with silence_logging_cmgr(logging.CRITICAL):  # it logs a cancelled reconnection
                self._client.close(timeout=1)

    def _bundles(self, calls: Iterator[Call]) -> Iterator[list[Call]]:
        """The calls of each task: one at first, and more as a run on many workers goes on."""
        for given in itertools.count():
            most = math.ceil(self.count / WORKERS_FED)
            if not (bundle := list(itertools.islice(calls, min(1 + given // self.count, most)))):
                return
            yield bundle

    @property
    def _connected(self) -> bool:
        link = self._client.scheduler_comm
        return self._client.status == "running" and link is not None and not link.closed()

    def _check_workers(self) -> None:
        """By functions of the standard library, which a worker can run whatever else it lacks."""
        ask = partial(self._client.run, on_error="return")
        pythons, releases = ask(platform.python_version), ask(metadata.version, "autores")
        for worker in pythons.keys() & releases.keys():
            found = pythons[worker], releases[worker]
            if not any(isinstance(one, OSError) for one in found):  # it has left meanwhile
                _check_versions(worker, found, _versions())

    def _shipped_study(self) -> str:
        """Pickling takes a while, so it is done again only if the measure has been rebuilt."""
        if self._shipped_measure is not self.study._measure:
            self._study_name = self._shipped(self.study)
            self._shipped_measure = self.study._measure
        return self._study_name

    def _shipped(self, value: Any) -> str:
        """The name under which the workers know the value."""
        try:
            content = pickled(value)
        except (TypeError, ValueError, pickle.PicklingError) as error:
            raise InputError(
                f"cluster: the study cannot be sent to workers ({shortened(error, 160)}). "
                "Keep what cannot be pickled inside the functions."
            ) from error
        if content not in self._parcels:
            self._parcels[content] = name = f"autores-{uuid.uuid4().hex}"
            self._client.register_plugin(_Parcel(content), name=name)
        return self._parcels[content]

    def _result(self, future: Future[Returned]) -> Returned:
        while True:
            if time.monotonic() > self._counted + _RECOUNT_SECONDS:
                self._recount()
            try:
                return future.result(timeout=_RECOUNT_SECONDS)
            except TimeoutError:
                if future.status == "error":  # the call's own exception
                    raise

    def _recount(self) -> list[int]:
        """The threads of each worker that is there now."""
        threads = list(self._client.nthreads().values())
        if not threads:
            self._say("The cluster has no workers. Waiting for one to join.")
        self.count, self._counted = max(len(threads), 1), time.monotonic()
        return threads


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"cluster: no Dask scheduler answers at '{shortened(address)}'. "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
