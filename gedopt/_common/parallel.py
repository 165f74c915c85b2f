"""Independent jobs on local processes or a Dask cluster, through joblib."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gedopt._common.errors import InputError

CONNECT_SECONDS = 5


def parallel_map(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None = None
) -> list[Any]:
    """Return ``function(*job)`` for each job, in order.

    Each job carries its own seed and runs on one BLAS thread, so that the results do not
    depend on the number of workers.
    """
    from joblib import Parallel, delayed

    if n_jobs == 0:
        raise InputError("n_jobs is 0; give a number of workers, or -1 for every core.")
    # Bound into the call, the data travel with it. As arguments, Dask would keep them on one
    # worker, and lose them if it died.
    calls = (delayed(_on_one_thread)(_Call(function, job)) for job in jobs)
    return list(Parallel(n_jobs=n_jobs)(calls))


@dataclass(frozen=True, eq=False, repr=False)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _on_one_thread(call: _Call) -> Any:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return call.function(*call.arguments)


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
            client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        with parallel_config(backend="dask", n_jobs=-1):
            yield
