"""Running calls on a Dask cluster, whose scheduler needs neither botbeam nor torch.

A scheduler unpacks each task, and importing torch would stall it for so long that it is taken
for dead. So it is shown only `pickle.loads` and some bytes, which run the call as a worker loads
them. Results and errors come back as bytes too.
"""

import itertools
import pickle
import traceback
import uuid
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

Result = TypeVar("Result")
_CONNECT_SECONDS = 10
# Enough for any cluster to stay busy, without handing its scheduler a million tasks at once.
_TASKS_IN_FLIGHT = 10_000


class Cluster:
    """One connection to the scheduler at `address`."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client = _connect(address)

    def close(self) -> None:
        self._client.close()

    def why_stalled(self) -> str:
        try:
            return "" if self._client.nthreads() else "the cluster has no workers"
        except (OSError, AttributeError):
            return "the scheduler does not answer"

    def as_finished(self, calls: Iterator[Callable[[], Result]]) -> Generator[Result, None, None]:
        # Not through joblib, which works here instead when the cluster has only one thread.
        import cloudpickle
        import distributed

        running: set[Any] = set()
        finished = distributed.as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for call in itertools.islice(calls, count):
                sealed = cloudpickle.dumps(_RunsWhenLoaded(call))
                future = self._client.submit(
                    pickle.loads, sealed, key=f"botbeam-{uuid.uuid4().hex}"
                )
                running.add(future)
                finished.add(future)

        try:
            submit(_TASKS_IN_FLIGHT)
            for future in finished:
                result, error, trace = pickle.loads(self._bytes_of(future))
                if error is not None:
                    raise error from RuntimeError(f"on the worker:\n{trace}")
                running.remove(future)
                submit(1)
                yield result
        finally:
            for future in running:
                future.release()

    def _bytes_of(self, future: Any) -> bytes:
        import distributed

        try:
            return future.result()
        except distributed.KilledWorker as error:
            raise OSError(
                "one task killed every Dask worker that tried it; check their memory and logs"
            ) from error
        except distributed.client.FutureCancelledError as error:
            raise ConnectionError(
                f"the Dask scheduler at {self._address} went away, or cancelled the work"
            ) from error
        except (AttributeError, ImportError) as error:
            raise ValueError(
                f"a worker cannot load its task ({error}); install the same botbeam, and any "
                "code of your own, on every worker"
            ) from error


class _RunsWhenLoaded:
    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return _outcome, (self._call,)


def _outcome(call: Callable[[], Any]) -> bytes:
    """The result, or else the error and its traceback."""
    import cloudpickle

    try:
        return cloudpickle.dumps((call(), None, ""))
    except Exception as error:
        return cloudpickle.dumps((None, error, traceback.format_exc()))


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install botbeam with its 'cluster' extra"
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}; check its address") from error
    try:
        if not client.nthreads():
            # A task is what makes an adaptive cluster start a worker.
            client.submit(int, pure=False).result(timeout=_CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise TimeoutError(
            f"the Dask scheduler at {scheduler} has no workers; start one with `dask worker`"
        ) from None
    return client
