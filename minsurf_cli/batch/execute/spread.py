"""The tiles, bricks or volumes of one file, spread over the workers of a cluster.

The worker that has the file is the owner. It saves a few pieces at a time on the shared disk and
invites the other workers to them. Whoever renames a piece's file first does the piece, and the
owner takes any that nobody has begun. So the owner never waits for a busy worker, no pixels pass
through the scheduler, and each process holds one piece at a time.
"""

import hashlib
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from minsurf_cli.batch.execute.worker import Order, host_for, submit
from minsurf_cli.batch.fingerprint import digest
from minsurf_cli.batch.names import short_hash, staged_path
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources

_PIECES_PER_WORKER = 2
_POLL_SECONDS = 0.02
_CENSUS_SECONDS = 2


@frozen
class _Piece:
    """A pickled call on the shared disk. Its digest travels apart, and vouches for the file."""

    path: Path
    sha256: str

    def claimed_by(self, worker: str) -> Path:
        return self.path.with_suffix(f".{short_hash(worker)}")

    @property
    def answer(self) -> Path:
        return self.path.with_suffix(".answer")

    def claim(self, worker: str) -> bool:
        with suppress(OSError):
            self.path.rename(self.claimed_by(worker))
            return True
        return False

    def run(self, worker: str, resources: Resources) -> Any:
        """Make the call that `worker` claimed."""
        return _load(self.claimed_by(worker), self.sha256)(resources)

    def remove(self) -> None:
        for path in self.path.parent.glob(f"{self.path.stem}.*"):
            path.unlink(missing_ok=True)


def spread(
    order: Order, work: Callable[[Any, Resources], Any], items: Iterable[Any], resources: Resources
) -> Iterator[Any]:
    """`work(item, resources)` for each item, in order."""
    from distributed import get_client, get_worker

    resources = replace(resources, spreader=None)
    client, address = get_client(), get_worker().address
    if others := set(client.nthreads()) - {address}:
        return _Owner(order, client, address, others, resources).results(work, items)
    return (work(item, resources) for item in items)


class _Owner:
    def __init__(
        self, order: Order, client: Any, address: str, others: set[str], resources: Resources
    ) -> None:
        self._order, self._client, self._resources = order, client, resources
        self._address, self._others = address, others
        self._pieces: deque[_Piece] = deque()  # in order, from the next to be handed back
        self._invitations: dict[_Piece, Any] = {}  # Dask's futures
        self._answers: dict[_Piece, str] = {}  # the digests of those done here, out of turn

    def results(self, work: Callable[[Any, Resources], Any], items: Iterable[Any]) -> Iterator[Any]:
        items = iter(items)
        window = _PIECES_PER_WORKER * (len(self._others) + 1)
        try:
            while True:
                for item in islice(items, window - len(self._pieces)):
                    self._offer(partial(work, item))
                    del item
                if not self._pieces:
                    return
                yield self._finish(self._pieces[0])
                self._forget(self._pieces.popleft())
        finally:
            for piece in self._pieces:
                self._forget(piece)

    def _offer(self, call: Callable[[Resources], Any]) -> None:
        path = staged_path(self._order.token.parent)
        piece = _Piece(path, _save(call, path))
        if self._pieces:  # the owner is about to begin the first
            arguments = self._order, piece, self._resources.memory
            self._invitations[piece] = submit(
                self._client, _help, *arguments, workers=sorted(self._others)
            )
        self._pieces.append(piece)

    def _finish(self, piece: _Piece) -> Any:
        if piece.claim(self._address):
            return piece.run(self._address, self._resources)
        counted = time.monotonic()
        while piece not in self._answers and not self._invitations[piece].done():
            self._resources.check()
            if not self._work_ahead():
                time.sleep(_POLL_SECONDS)
            if time.monotonic() - counted > _CENSUS_SECONDS:
                if self._holder(piece) not in self._client.nthreads():
                    break
                counted = time.monotonic()
        # If the helper failed or died, the piece is done here, where a fault is reported in full.
        with suppress(Exception):
            sha256 = self._answers.get(piece) or self._invitations[piece].result(_CENSUS_SECONDS)
            return _load(piece.answer, sha256)
        return piece.run(self._holder(piece), self._resources)

    def _work_ahead(self) -> bool:
        """Do a later piece that nobody has begun, if there is one."""
        for piece in self._pieces:
            if piece.claim(self._address):
                answer = piece.run(self._address, replace(self._resources, progress=None))
                self._answers[piece] = _save(answer, piece.answer)
                return True
        return False

    def _holder(self, piece: _Piece) -> str:
        holders = (w for w in self._others if piece.claimed_by(w).exists())
        return next(holders, self._address)

    def _forget(self, piece: _Piece) -> None:
        self._answers.pop(piece, None)
        if invitation := self._invitations.pop(piece, None):
            invitation.release()
        piece.remove()


def _help(order: Order, piece: _Piece, memory: int | None) -> str | None:
    """Do the piece unless it is taken, and return the digest of its answer."""
    from distributed import get_worker

    host, address = host_for(order), get_worker().address
    if not piece.path.exists():
        return None
    with host.admit(memory or host.allowance, 1) as threads:
        if not piece.claim(address):
            return None
        resources = Resources(threads=threads, memory=memory, cancel=host.cancel)
        return _save(piece.run(address, resources), piece.answer)


def _save(value: Any, path: Path) -> str:
    with open(path, "wb") as stream:
        pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)
    return digest(path)


def _load(path: Path, sha256: str) -> Any:
    with open(path, "rb") as stream:
        # Others may be able to write to the folder, and a pickle can run code.
        if hashlib.file_digest(stream, "sha256").hexdigest() != sha256:
            raise OSError(f"{path} changed on the shared disk")
        stream.seek(0)
        return pickle.load(stream)
