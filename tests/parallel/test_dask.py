"""Dask clusters whose processes have other packages than the client. All listen on 127.0.0.1 alone."""

import contextlib
import os
import subprocess
import sys

import pytest
from support import cuqdyn

import cuqdyn_sbml as cq

pytestmark = pytest.mark.extra
distributed = pytest.importorskip("distributed", reason="needs the dask extra")

FOREIGN = {  # files that go first on a process's path
    "old": {"cuqdyn_sbml/__init__.py": "__version__ = '0.0.7'"},
    "none": {"cuqdyn_sbml/__init__.py": "raise ModuleNotFoundError(\"No module named 'cuqdyn_sbml'\")"},
    "amici": {"amici-0.3.dist-info/METADATA": "Name: amici\nVersion: 0.3\n"},
}


@contextlib.contextmanager
def process(folder, role, kind=None, **settings):
    path = folder / f"path_{kind}"
    for name, text in FOREIGN.get(kind, {}).items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(path), os.environ.get("PYTHONPATH", "")])}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    own = ["--port", "0"] if role == "scheduler" else ["--nthreads", "1", "--no-nanny"]
    words = [sys.executable, "-m", "dask", role, *own, *local, "--scheduler-file", folder / "scheduler.json"]
    with subprocess.Popen(words, env=environment | settings, cwd=folder, stderr=subprocess.DEVNULL) as started:
        try:
            yield
        finally:
            started.kill()


@contextlib.contextmanager
def scheduler(folder, kind=None):
    file = str(folder / "scheduler.json")
    with process(folder, "scheduler", kind), distributed.Client(scheduler_file=file, set_as_default=False) as client:
        yield client


def refusal(client, folder):
    done = cuqdyn("run", "cascade2", "--scheduler", client.scheduler.address, "--out", folder / "out")
    assert done.status == 2
    assert len(done.errors.splitlines()) == 1
    return done.errors


def test_a_scheduler_without_the_package(tmp_path):
    with scheduler(tmp_path, "none") as client:
        assert f"scheduler at {client.scheduler.address} lacks cuqdyn_sbml" in refusal(client, tmp_path)


def test_a_worker_with_another_amici(tmp_path):
    with scheduler(tmp_path) as client, process(tmp_path, "worker", "amici"):
        client.wait_for_workers(1, timeout=120)
        assert "has amici 0.3, and this run uses amici 1." in refusal(client, tmp_path)


@pytest.mark.parametrize(("kind", "said"), [("old", "has cuqdyn_sbml 0.0.7"), ("none", "lacks cuqdyn_sbml")])
def test_a_worker_that_joins_late(tmp_path, kind, said):
    with scheduler(tmp_path) as client, contextlib.ExitStack() as stack:
        joined = []

        def join_once_there_are_tasks(stage, *_):
            if stage != "compile" and not joined:
                joined.append(stack.enter_context(process(tmp_path, "worker", kind)))

        with pytest.raises(cq.InputError, match=said):
            cq.fit(cq.load("cascade2"), executor=client, progress=join_once_there_are_tasks)


def test_a_fall_back_on_a_worker_reaches_the_notes(tmp_path):
    here = cq.fit(cq.load("cascade2"), starts=2, workers=1)
    with scheduler(tmp_path) as client, process(tmp_path, "worker", CUQDYN_PLAIN_BUILD="1"):
        there = cq.fit(cq.load("cascade2"), starts=2, executor=client)
    assert there.nllh == pytest.approx(here.nllh)
    assert here.notes == []
    assert [note.partition(" (")[0] for note in there.notes] == ["On a worker: The stepper is not built"]


def test_a_result_is_saved_while_a_default_client_is_open(tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        found = cq.run(cq.load("cascade2"), methods="fim", starts=2, executor=client, out=tmp_path, page=False)
        assert cq.read(tmp_path).bands.equals(found.bands)
