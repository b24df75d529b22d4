import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.conftest import missing


class Run:
    """A job of many slow pieces, which can be started as a process and watched."""

    pieces = 60

    def __init__(self, cli):
        compiled = not missing("cpu")
        count, self.tolerance = (12_000, 1e-15) if compiled else (1200, 1e-6)
        cli(f"generate -n {count} -o in.h5")
        self.flags = (
            f"propagate in.h5 --field odd-approx --material CsI --no-radiation --tolerance {self.tolerance} "
            f"--chunk-size {count // self.pieces} --backend {'cpu' if compiled else 'numpy'}"
        )
        cli(self.flags, "-o whole.h5")
        self.started = []

    def start(self, flags="", **options):
        command = [sys.executable, "-m", "gpuprop", *f"{self.flags} -o out.h5 {flags}".split()]
        self.started.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
        )
        return self.started[-1]

    @staticmethod
    def finished_pieces():
        journal = Path("out.h5.partial/journal")
        return journal.read_text().count("\n") if journal.exists() else 0

    def wait_for(self, pieces, is_running):
        while self.finished_pieces() < pieces:
            assert is_running()
            time.sleep(0.002)

    def kill_after(self, pieces, number, flags="", delay=0.0):
        process = self.start(flags)
        self.wait_for(pieces, lambda: process.poll() is None)
        time.sleep(delay)
        process.send_signal(number)
        return process.communicate()[1]

    @staticmethod
    def assert_whole():
        assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()
        assert not Path("out.h5.partial").exists()


@pytest.fixture
def run(cli):
    job = Run(cli)
    yield job
    for process in job.started:
        process.kill()
        process.communicate()
