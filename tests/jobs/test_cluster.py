import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gpuprop as gp
from gpuprop.jobs.executors import PickledTask, local_cluster

distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")


def test_a_local_cluster_gives_the_same_file_and_listens_on_loopback(run):
    process = run.start("--cluster local:2")
    run.wait_for(1, lambda: process.poll() is None)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    listening = {c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"}
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "") and "2 workers" in out
    assert listening == {"127.0.0.1"}
    run.assert_whole()


def test_a_worker_that_dies_loses_nothing(run, cli):
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        victim, survivor = client.run(os.getpid).items()
        process = run.start(f"--cluster {cluster.scheduler_address}")
        run.wait_for(5, lambda: process.poll() is None)
        os.kill(victim[1], signal.SIGKILL)
        assert run.finished_pieces() < run.pieces and process.wait() == 0
        run.assert_whole()
        assert client.run(lambda: PickledTask.load.cache_info().misses, workers=[survivor[0]]) == {survivor[0]: 1}

        # From Python, with inputs that the workers convert, and whose warnings and faults they send back.
        Path("a.csv").write_text("d0,z0,phi,theta,qop\n0,0,0,1,1e-4\n")
        Path("bad.csv").write_text("d0,z0,phi,theta,qop\n0,0,0,1,x\n")
        options = {"field": "2T", "to": "plane:x=5", "backend": "numpy", "cluster": client}
        with pytest.warns(gp.GpupropWarning, match="thousand times"):
            assert gp.propagate_file(["a.csv", "a.csv"], "two.h5", **options).statuses[gp.Status.ok] == 2
        with ThreadPoolExecutor() as pool, pytest.raises(gp.InputError, match="line 2"):
            pool.submit(gp.propagate_file, "bad.csv", "bad.h5", **options).result()


def test_a_client_from_python(cli):
    cli("generate -n 2000 -o in.h5")
    options = {"field": "2T", "backend": "numpy", "chunk_size": 1000}
    gp.propagate_file("in.h5", "here.h5", **options)
    with local_cluster(1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        gp.propagate_file("in.h5", "there.h5", cluster=client, **options)

        # Only pieces that have rows give this warning, and both of them do.
        with pytest.warns(gp.GpupropWarning, match="without material") as caught:
            gp.propagate_file("in.h5", "warned.h5", cluster=client, scattering="highland", **options)
        assert [warning.filename for warning in caught if warning.category is gp.GpupropWarning] == [__file__]
    assert Path("there.h5").read_bytes() == Path("here.h5").read_bytes()


def test_a_script_without_a_main_guard_is_told_so(cli):
    cli("generate -n 1 -o in.h5")
    call = 'gpuprop.propagate_file("in.h5", "out.h5", field="2T", backend="numpy", cluster="local:2")'
    Path("script.py").write_text(f"import gpuprop\n{call}\n")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "another run" not in done.stderr
    last = [line for line in done.stderr.splitlines() if line.startswith("gpuprop.errors")][-1]
    assert "BackendError" in last and 'if __name__ == "__main__":' in last
    assert sorted(os.listdir()) == ["in.h5", "script.py"]


def test_a_bad_cluster_name(cli):
    cli("generate -n 1 -o in.h5")
    cli("propagate in.h5 -o out.h5 --field 2T --cluster local:0", check=False).refused("local:N")
