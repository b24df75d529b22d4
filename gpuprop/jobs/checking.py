"""Reads finished chunks back while later ones are computed, so that few are left to check at the end."""

from collections.abc import Callable, Collection, Sequence
from concurrent import futures

from gpuprop.io.hdf5.rows import PAGE
from gpuprop.jobs.chunks import Chunk

PAGE_ROWS = PAGE  # a row has at least a byte in every dataset, so two that are further apart share no page


def _share_no_page(chunk: Chunk, later: Chunk) -> bool:
    gaps = (later.first_rows[table] - chunk.first_rows[table] - rows for table, rows in chunk.counts.items())
    return min(gaps) >= PAGE_ROWS


class EarlyChecks:
    """A chunk is read once nothing more will be written to any of its pages, by its neighbours or as structure."""

    def __init__(self, checksum: Callable[[Chunk], str], chunks: Sequence[Chunk], todo: Collection[int]) -> None:
        self._checksum, self._chunks, self._unwritten = checksum, chunks, set(todo)
        self._written = self._next = 0  # all chunks before these are written, and have been considered
        self._pool = futures.ThreadPoolExecutor(1)
        self._checks: dict[int, futures.Future[str]] = {}

    def after_writing(self, number: int) -> None:
        chunks = self._chunks
        self._unwritten.remove(number)
        while self._written < len(chunks) - 1 and self._written not in self._unwritten:
            self._written += 1
        while _share_no_page(chunk := chunks[self._next], chunks[self._written]):
            if min(chunk.first_rows.values()) >= PAGE_ROWS:
                self._checks[self._next] = self._pool.submit(self._checksum, chunk)
            self._next += 1

    def finish(self) -> dict[int, str]:
        """The checksums that were found, by chunk. Those not yet begun are left to the caller."""
        self.close()
        return {number: check.result() for number, check in self._checks.items() if not check.cancelled()}

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
