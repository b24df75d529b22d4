import os
import subprocess
import sys
from pathlib import Path

import pytest

from gpuprop.jobs.workspace import Workspace

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the other systems are imitated on Linux")
RUN = "propagate in.h5 --field 2T --backend numpy --chunk-size 7 -o"


def run_on(system, words, **options):
    command = [sys.executable, Path(__file__).with_name("other_system.py"), system, *words.split()]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize("system", ["darwin", "win32", "without locks"])
def test_a_job_gives_the_same_file(cli, system):
    for words in ("generate -n 20 -o in.h5", f"{RUN} out.h5"):
        done = run_on(system, words)
        assert done.returncode == 0, done.stderr
    cli(RUN, "here.h5")
    assert Path("out.h5").read_bytes() == Path("here.h5").read_bytes()
    assert sorted(os.listdir()) == ["here.h5", "in.h5", "out.h5"]


def test_a_second_run_is_refused_on_windows(cli):
    cli("generate -n 1 -o in.h5")
    first = Workspace(Path("out.h5"))
    assert "another run" in run_on("win32", f"{RUN} out.h5").stderr
    first.close()


def test_a_closed_pipe_without_sigpipe(cli):
    reader, writer = os.pipe()
    os.close(reader)
    done = run_on("win32", "generate -n 1 -o in.h5", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
