"""Questions from one worker to another, over Dask's own connections and with its TLS.

Tasks and their results would need one key for each pair of workers, and the scheduler would set the pace. So,
like Dask's own shuffle, this adds a handler to the workers.
"""

import asyncio
import pickle
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from typing import Any

from distributed.core import Status
from distributed.protocol.serialize import to_serialize

from lcn_dist.progress import waiting_for
from lcn_dist.runtime.base import POLL_SECONDS
from lcn_dist.runtime.tasks import Answer, Question, stop_if_abandoned

ANSWERS_AT_ONCE = 2
"""Each takes memory until it has been sent."""
PROBE_SECONDS = 10.0
"""A firewall that drops packets gives no sign, so only time tells."""
_HANDLER = "lcn_answer"
_LOOK_SECONDS = 1.0
_SEND_SECONDS = 30.0
"""A worker that has stopped reading must not keep the others from their answers."""


class DaskPeers:
    """One task's view of the other workers. Making it also lets this worker answer."""

    def __init__(self, worker: Any, are_reachable: bool = True) -> None:
        self._worker = worker
        self._are_reachable = are_reachable
        self.address = str(worker.address)
        self._gone: set[str] = set()
        if _HANDLER not in worker.handlers:
            worker.handlers.setdefault(_HANDLER, _answerer())

    def ask(self, address: str, question: Question) -> Callable[[], Answer]:
        request = self._request(address, pickle.dumps(question))
        future = asyncio.run_coroutine_threadsafe(request, self._worker.loop.asyncio_loop)

        def answer() -> Answer:
            try:
                with waiting_for(lambda: f"an answer from the worker {address}"):
                    while not futures.wait([future], POLL_SECONDS).done:
                        stop_if_abandoned()
                return None if future.cancelled() else future.result()
            finally:
                future.cancel()

        return answer

    async def _request(self, address: str, question: bytes) -> Answer:
        if address in self._gone or not self._are_reachable:
            return None

        handler = getattr(self._worker.rpc(address), _HANDLER)
        reply = asyncio.ensure_future(handler(question=question))
        try:
            with suppress(OSError):
                if await self._arrives(reply, address):
                    return _answer_in(reply)
            self._gone.add(address)
            return None
        finally:
            reply.cancel()

    async def _arrives(self, reply: asyncio.Future[Any], address: str) -> bool:
        """Dask would go on calling a dead worker for half a minute, so the scheduler is asked about it."""
        while True:
            done, _ = await asyncio.wait([reply], timeout=_LOOK_SECONDS)
            if done:
                return True
            still_listed = await self._worker.scheduler.ncores(workers=[address])
            if not still_listed:
                return False


def _answer_in(reply: asyncio.Future[Any]) -> Answer:
    # A new worker at an old address has no handler yet, and replies with nothing.
    if reply.cancelled() or not reply.result():
        return None
    answer: Answer = reply.result().get("answer")
    return answer


async def _send(comm: Any, answer: Answer) -> None:
    """Dask's `write` only queues the bytes. Tornado's own lasts until all before it have been sent."""
    await comm.write({"answer": to_serialize(answer)})
    stream = getattr(comm, "stream", None)
    if stream is not None and stream.writing():
        await stream.write(b"")


async def reaches(peers: dict[str, str], dask_worker: Any) -> bool:
    """Whether this worker gets an answer from the one that `peers` gives it."""
    try:
        await asyncio.wait_for(dask_worker.rpc(peers[dask_worker.address]).echo(), PROBE_SECONDS)
    except OSError:
        return False
    return True


def _answerer() -> Callable[..., Any]:
    slots = asyncio.Semaphore(ANSWERS_AT_ONCE)

    async def answer(comm: Any, question: bytes) -> Status:
        async with slots:
            found = await asyncio.to_thread(pickle.loads(question))
            try:
                await asyncio.wait_for(_send(comm, found), _SEND_SECONDS)
            except OSError:
                comm.abort()
        return Status.dont_reply

    return answer
