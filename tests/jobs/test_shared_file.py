"""Several machines write one file, and what is published is what was computed."""

import collections
import errno
import itertools
import os
from concurrent import futures
from pathlib import Path

import numpy as np
import pytest
import xxhash

import gpuprop as gp
from gpuprop.io.hdf5 import rows
from gpuprop.io.hdf5.layout import Structure
from gpuprop.jobs import writing
from gpuprop.jobs.workspace import Workspace
from tests.helpers import at_x, spray
from tests.jobs.machines import Machines


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gp.write_tracks("in.h5", spray(3000), at_x(20))

    def start(output="out.h5", **options):
        return gp.propagate_file("in.h5", output, field="2T", backend="numpy", chunk_size=1000, **options)

    start("whole.h5")
    return start


def assert_whole():
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()


def zero_a_page(monkeypatch, offset, times):
    """Each of the first `times` that the file is finished."""
    turns, complete = itertools.count(), Structure.complete

    def complete_and_damage(structure, path):
        complete(structure, path)
        if next(turns) < times:
            with open(path, "r+b") as file:
                file.seek(offset(structure))
                file.write(bytes(64 if file.tell() == 0 else 4096))

    monkeypatch.setattr(Structure, "complete", complete_and_damage)


def in_the_jacobian(structure):
    return structure.columns["jacobian"].offset + 10_000


@pytest.mark.parametrize(("offset", "words"), [(in_the_jacobian, "1 of 3 chunks"), (lambda _: 0, "structure")])
def test_a_zeroed_page_is_written_again(job, monkeypatch, offset, words):
    zero_a_page(monkeypatch, offset, 1)
    with pytest.warns(gp.GpupropWarning, match=words):
        summary = job()
    assert (summary.rows, summary.resumed_rows) == (3000, 0)
    assert_whole()


def test_a_page_that_stays_zeroed_is_never_published(job, monkeypatch):
    zero_a_page(monkeypatch, in_the_jacobian, 2)
    with pytest.warns(gp.GpupropWarning), pytest.raises(gp.GpupropError, match="did not read back"):
        job()
    assert not Path("out.h5").exists()
    with pytest.warns(gp.GpupropWarning, match="1 of 3 chunks"):
        assert job(resume=True).resumed_rows == 2000
    assert_whole()


@pytest.fixture
def small_pages(job, monkeypatch):
    """The job with pieces enough that most are read back while it runs."""
    monkeypatch.setattr(writing, "PAGE_ROWS", 256)
    return lambda: gp.propagate_file("in.h5", "out.h5", field="2T", backend="numpy", chunk_size=200)


@pytest.mark.skipif(not hasattr(os, "pwrite"), reason="watches pwrite")
def test_each_piece_is_read_back_once_and_after_the_last_write_to_its_pages(small_pages, monkeypatch):
    read, checked, early = set(), [], []

    def pages(offset, size):
        return set(range(offset // 256, (offset + size - 1) // 256 + 1))

    def checksum_rows(path, columns, first, count):
        checked.append(columns["status"].offset)
        for column in columns.values():
            read.update(pages(column.offset + first * column.row_bytes, count * column.row_bytes))
        return rows.checksum_rows(path, columns, first, count)

    def pwrite(descriptor, data, offset, real=os.pwrite):
        assert read.isdisjoint(pages(offset, len(data)))
        return real(descriptor, data, offset)

    def finish(checks, real=writing.EarlyChecks.finish):
        futures.wait(checks._checks.values())
        early.extend(checked)
        return real(checks)

    monkeypatch.setattr(writing, "checksum_rows", checksum_rows)
    monkeypatch.setattr(writing.EarlyChecks, "finish", finish)
    monkeypatch.setattr(os, "pwrite", pwrite)
    small_pages()
    start = min(checked)  # a status is one byte, so these offsets count rows
    assert sorted(checked) == list(range(start, start + 3000, 200))
    assert early == list(range(start + 400, start + 2400, 200))
    assert_whole()


def test_a_lost_write_that_is_found_early_is_made_again(small_pages, monkeypatch):
    turns = itertools.count()

    def write_rows(path, columns, first, arrays):
        lost = next(turns) == 4
        return rows.write_rows(Path(os.devnull) if lost else path, columns, first, arrays)

    monkeypatch.setattr(writing, "write_rows", write_rows)
    with pytest.warns(gp.GpupropWarning, match="1 of 15 chunks"):
        small_pages()
    assert_whole()


def test_an_input_that_is_cut_short_during_the_run_is_not_read_as_zeros(small_pages, monkeypatch):
    monkeypatch.setattr(Workspace, "record", lambda *_: os.truncate("in.h5", 100_000))
    with pytest.raises(gp.InputError, match=r"in\.h5: a truncated"):
        small_pages()


@pytest.mark.skipif(not hasattr(os, "pwrite"), reason="watches pwrite")
def test_no_two_machines_write_one_page_or_extend_the_file(job, monkeypatch):
    machines, writers = Machines(), collections.defaultdict(set)

    def pwrite(descriptor, data, offset, real=os.pwrite):
        assert offset + len(data) <= os.fstat(descriptor).st_size
        for page in range(offset // 65536, (offset + len(data) - 1) // 65536 + 1):
            writers[page].add(machines.running)
        return real(descriptor, data, offset)

    monkeypatch.setattr("gpuprop.jobs.job.open_executor", lambda _: machines)
    monkeypatch.setattr(os, "pwrite", pwrite)
    job()
    assert all(len(some) == 1 for some in writers.values()) and len(set.union(*writers.values())) == 4
    assert_whole()


@pytest.mark.parametrize("first", [0, 1, rows.PAGE - 1, rows.PAGE])
@pytest.mark.parametrize("count", [0, 1, rows.PAGE - 1, rows.PAGE, rows.PAGE + 1, 3 * rows.PAGE])
def test_pages_and_edges_make_up_the_rows(tmp_path, first, count):
    path, columns = tmp_path / "rows", {"a": rows.StoredColumn((), np.dtype("u1"))}
    values = np.random.default_rng(0).integers(1, 256, count, np.uint8)
    path.write_bytes(bytes(5 * rows.PAGE))
    checksum, edges = rows.write_whole_pages(path, columns, first, {"a": values})
    pages = np.fromfile(path, np.uint8).reshape(5, -1)
    assert (pages.all(axis=1) == pages.any(axis=1)).all() and all(len(data) < rows.PAGE for _, data in edges)
    rows.write_spans(path, edges)
    assert path.read_bytes() == (bytes(first) + values.tobytes()).ljust(5 * rows.PAGE, b"\0")
    assert checksum == rows.checksum_rows(path, columns, first, count)


@pytest.mark.parametrize("direct", [True, False])
def test_a_checksum_of_many_reads_and_of_a_short_file(tmp_path, monkeypatch, direct):
    def open_through_the_cache_only(path, flags, real=os.open):
        if flags & getattr(os, "O_DIRECT", 0):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        return real(path, flags)

    content, columns = np.random.default_rng(0).bytes(5_000_001), {"a": rows.StoredColumn((), np.dtype("u1"), 7)}
    (tmp_path / "rows").write_bytes(content)
    with monkeypatch.context() as patch:
        if not direct:
            patch.setattr(os, "open", open_through_the_cache_only)
        for count in (4_999_000, 6_000_000):
            expected = xxhash.xxh3_64_hexdigest(content[10 : 10 + count])
            assert rows.checksum_rows(tmp_path / "rows", columns, 3, count) == expected
