"""Independent jobs on local processes, through joblib, or on a Dask cluster."""

import logging
import os
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from gedopt._common.errors import GedoptError, InputError, warn

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
# Long enough for Dask to restart a worker that has died.
NO_WORKER_SECONDS = 30
POLL_SECONDS = 1.0
_THIS_IMPORT = uuid.uuid4()
_clients_used: set[str] = set()

# A warning's text, category, file and line.
_Warning = tuple[str, type[Warning], str, int]


def parallel_map(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None = None
) -> list[Any]:
    """Return ``function(*job)`` for each job, in order, and pass on the jobs' warnings.

    Each job carries its own seed and runs on one BLAS thread, so that the results do not
    depend on the number of workers.
    """
    from joblib import Parallel, delayed

    if n_jobs == 0:
        raise InputError("n_jobs is 0; give a number of workers, or -1 for every core.")
    calls = (_Call(function, job, _this_process()) for job in jobs)
    if client := cluster_client(n_jobs):
        outcomes = _run_on_cluster(client, calls)
    else:
        outcomes = Parallel(n_jobs=n_jobs)(map(delayed(_run), calls))
    for warning in dict.fromkeys(warning for _, raised in outcomes for warning in raised):
        warnings.warn_explicit(*warning)
    return [result for result, _ in outcomes]


def cluster_client(n_jobs: int | None) -> Any:
    """Return the Dask client that joblib is set to use, unless `n_jobs` keeps the work here."""
    from joblib.parallel import get_active_backend

    return None if n_jobs == 1 else getattr(get_active_backend()[0], "client", None)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send the `parallel_map` calls inside the block to the Dask scheduler at `address`."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the gedopt folder, run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "or leave out --scheduler to run on this machine."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        with parallel_config(backend="dask", n_jobs=-1):
            yield
    if client.id not in _clients_used:
        warn(f"This run had no jobs to share out, so it ran on this machine and not at {address}.")


def _run_on_cluster(client: Any, calls: Iterable["_Call"]) -> list[Any]:
    """Run the calls with Dask itself: joblib keeps them here for one worker, and never gives up."""
    from distributed import KilledWorker

    _clients_used.add(client.id)
    executor = client.get_executor(pure=False)
    try:
        submitted = [executor.submit(_run, call) for call in calls]
        _wait(client, submitted)
        return [future.result() for future in submitted]
    except KilledWorker as error:
        raise GedoptError(
            "A job stopped every worker that tried it, perhaps for lack of memory. See the "
            "workers' logs; give each more memory, or ask for fewer rows."
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, futures.CancelledError):
            raise
        raise _scheduler_lost() from error
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)


def _wait(client: Any, submitted: list[futures.Future[Any]]) -> None:
    """Wait for all jobs; raise the first error, or give up if no worker is left."""
    last_worker_seen, missing = time.monotonic(), False
    while True:
        done, waiting = futures.wait(submitted, POLL_SECONDS, futures.FIRST_EXCEPTION)
        for future in done:
            future.result()
        if not waiting:
            return
        try:
            workers = client.nthreads()
        except OSError as error:
            raise _scheduler_lost() from error
        if workers:
            last_worker_seen = time.monotonic()
        elif time.monotonic() - last_worker_seen > NO_WORKER_SECONDS:
            raise GedoptError(
                f"The cluster has had no worker for {NO_WORKER_SECONDS} seconds, with "
                f"{len(waiting):,} of {len(submitted):,} jobs left. Start one with "
                f"`dask worker {client.scheduler.address}`, and run this again."
            )
        elif not missing:
            log.info("No worker is left; waiting %s seconds for one.", NO_WORKER_SECONDS)
        missing = not workers


def _scheduler_lost() -> GedoptError:
    return GedoptError(
        "The Dask scheduler closed, or cancelled the jobs, before they were done. Start it "
        "again, or run without it on this machine."
    )


def _this_process() -> tuple[uuid.UUID, int]:
    """Tell processes apart, on other machines and after a fork."""
    return _THIS_IMPORT, os.getpid()


@dataclass(frozen=True, eq=False, repr=False)
class _Call:
    """A job with its data, which Dask can so send again if a worker dies."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    caller: tuple[uuid.UUID, int]


def _run(call: _Call) -> tuple[Any, list[_Warning]]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        if call.caller == _this_process():
            return call.function(*call.arguments), []
        with _RECORDER.recording() as raised:
            return call.function(*call.arguments), list(raised)


class _WarningRecorder:
    """Records each job's warnings, in a worker that may run jobs on several threads.

    `warnings.catch_warnings` holds for the whole process, so the jobs share one.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._catching = ExitStack()
        self._by_thread: dict[int, dict[_Warning, None]] = {}

    @contextmanager
    def recording(self) -> Iterator[dict[_Warning, None]]:
        """Collect this thread's distinct warnings."""
        with self._lock:
            if not self._by_thread:
                self._catching.enter_context(warnings.catch_warnings(action="always"))
                warnings.simplefilter("ignore", ResourceWarning)
                warnings.showwarning = self._record
            raised = self._by_thread[threading.get_ident()] = {}
        try:
            yield raised
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._catching.close()

    def _record(
        self, message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any
    ) -> None:
        raised = self._by_thread.get(threading.get_ident(), {})
        raised[str(message), category, filename, lineno] = None


_RECORDER = _WarningRecorder()
