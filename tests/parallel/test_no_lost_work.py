"""Executors, checkpoints, output folders and the model cache."""

import errno
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple

import pandas as pd
import pytest
from support import COMMAND, QUICK, cuqdyn

import cuqdyn_sbml as cq
from cuqdyn_sbml.files import claim, unused_folder
from cuqdyn_sbml.parallel.journal import Journal
from cuqdyn_sbml.parallel.mapper import Window
from cuqdyn_sbml.parallel.runner import Runner

JOB = ["run", "cascade3", "--methods", "auto,bootstrap", "--bootstrap", "300"]


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored(folder, stage):
    return any(f'["{stage}'.encode() in file.read_bytes() for file in folder.glob(".cuqdyn/*.tasks"))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    out = tmp_path_factory.mktemp("expected")
    assert cuqdyn(*JOB, "--workers", 1, "--out", out).status == 0
    return (out / "bands.csv").read_bytes()


def test_two_workers_give_the_same_bands(expected, tmp_path):
    cuqdyn(*JOB, "--workers", 2, "--out", tmp_path)
    assert (tmp_path / "bands.csv").read_bytes() == expected


def test_processes_give_the_same_calibration():
    problem, options = cq.load("cascade2"), {"replicates": 4, "truth": "nominal"}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        theirs = cq.calibrate(problem, executor=executor, **options)
    pd.testing.assert_frame_equal(
        theirs.coverage, cq.calibrate(problem, workers=1, **options).coverage, check_exact=True
    )


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_goes_on(expected, tmp_path, stop, status):
    def heed_interrupts():  # a shell starts background jobs with them ignored
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(
        [*COMMAND, *JOB, "--out", tmp_path], stderr=subprocess.PIPE, preexec_fn=heed_interrupts
    ) as process:
        wait_until(lambda: stored(tmp_path, "bootstrap"))
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == status
    assert os.listdir(tmp_path) == [".cuqdyn"]
    (journal,) = tmp_path.glob(".cuqdyn/*.tasks")
    journal.write_bytes(journal.read_bytes().replace(b"leave-one-out 3", b"leave-one-out 4")[:-9])

    assert cuqdyn(*JOB, "--seed", 1, "--out", tmp_path).status == 0
    assert cq.read(tmp_path).summary["resumed_tasks"] == 0
    assert "Went on from" in cuqdyn(*JOB, "--out", tmp_path).errors
    assert (tmp_path / "bands.csv").read_bytes() == expected
    assert not journal.exists()


@pytest.mark.extra
def test_dask_with_a_worker_that_is_killed(expected, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    dask, quiet = [sys.executable, "-m", "dask"], {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    local = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
        "--scheduler-file",
        tmp_path / "scheduler.json",
    ]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        # The workers have a cache of their own, as another host would.
        elsewhere = os.environ | {"CUQDYN_CACHE": str(tmp_path / "cache")}
        worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", *local]
        processes += [subprocess.Popen(worker, env=elsewhere, **quiet) for _ in range(2)]
        with distributed.Client(
            scheduler_file=str(tmp_path / "scheduler.json"), timeout=60, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=120)
            processes.append(
                run := subprocess.Popen(
                    [*COMMAND, *JOB, "--scheduler", client.scheduler.address, "--out", tmp_path / "out"]
                )
            )
            wait_until(lambda: stored(tmp_path / "out", "bootstrap") or run.poll() is not None)
            processes[1].kill()
            assert run.wait(300) == 0
            assert (tmp_path / "out" / "bands.csv").read_bytes() == expected
            fit = cq.fit(cq.load("cascade3"), executor=client)
            assert fit.nllh == pytest.approx(cq.read(tmp_path / "out").summary["nllh"])
        assert len([entry for entry in (tmp_path / "cache").iterdir() if entry.is_dir()]) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_two_runs_into_one_folder(tmp_path):
    with claim(tmp_path, "run", ()):
        done = cuqdyn("run", "cascade2", "--out", tmp_path)
    assert done.status == 2
    assert "another run is writing there" in done.errors


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_a_full_disk_leaves_the_earlier_result_whole(cascade3_result, tmp_path, monkeypatch):
    cascade3_result.save(tmp_path)
    before, written = contents(tmp_path), []

    def fill_up(descriptor):
        written.append(descriptor)
        if len(written) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(cq.ComputationError, match="No space left"):
        cq.run(cq.load("cascade2"), out=tmp_path, **QUICK)
    assert contents(tmp_path) == before


def test_the_users_files_are_kept(cascade3_result, tmp_path):
    (tmp_path / "parameters.csv").write_text("mine")
    with pytest.raises(cq.InputError, match=r"parameters\.csv: exists, and cuqdyn did not write it"):
        cascade3_result.save(tmp_path)
    assert os.listdir(tmp_path) == ["parameters.csv"]

    cascade3_result.save(out := tmp_path / "out")
    (out / "bands.csv").write_text("edited")
    cascade3_result.save(out)
    assert (out / "bands.csv.edited").read_text() == "edited"
    assert "output of `cuqdyn run`" in cuqdyn("simulate", "cascade3", "--out", out).errors


def test_two_processes_build_one_model_and_damage_is_mended(tmp_path):
    """With a PATH that lacks the environment's own tools, as when it is not activated."""
    path = os.pathsep.join(p for p in os.environ["PATH"].split(os.pathsep) if p != os.path.dirname(sys.executable))
    environment = os.environ | {"CUQDYN_CACHE": str(tmp_path / "the cache"), "PATH": path}

    def simulate(name):
        return subprocess.Popen([*COMMAND, "simulate", "cascade2", "--out", tmp_path / name], env=environment)

    assert [process.wait() for process in [simulate("a"), simulate("b")]] == [0, 0]
    (binary,) = (tmp_path / "the cache").glob("*/_model_*")
    binary.write_bytes(binary.read_bytes()[:1000])
    assert simulate("c").wait() == 0
    assert len({(tmp_path / name / "states.csv").read_bytes() for name in "abc"}) == 1


def test_a_worker_that_dies_is_no_traceback():
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os._exit, (1,))
    with executor, pytest.raises(cq.ComputationError, match="workers were lost"):
        cq.fit(cq.load("cascade2"), executor=executor)


def test_a_report_replaces_nothing_else(cascade3_result, tmp_path):
    cascade3_result.save(tmp_path)
    (tmp_path / "old.nc").write_bytes((tmp_path / "result.nc").read_bytes())
    assert cuqdyn("report", tmp_path / "old.nc").status == 2
    (tmp_path / "result.xlsx").write_text("mine")
    assert cuqdyn("report", tmp_path).status == 2
    assert (tmp_path / "result.xlsx").read_text() == "mine"


def test_simulated_measurements_outlive_the_next_simulation(tmp_path):
    cuqdyn("simulate", "cascade2", "--noise", "--out", tmp_path)
    before = (tmp_path / "measurements.tsv").read_text()
    assert cuqdyn("simulate", "cascade2", "--out", tmp_path).status == 0
    assert (tmp_path / "measurements.tsv").read_text() == before


def test_two_runs_without_a_named_folder_get_one_each(tmp_path):
    with claim(tmp_path / "bands", "run", ()):
        assert unused_folder(str(tmp_path / "bands")).name == "bands_2"
    assert unused_folder(str(tmp_path / "bands")).name == "bands"


class Square(NamedTuple):
    value: int
    in_caller: bool


def square(caller, task) -> Square:
    return Square(task**2, threading.get_ident() == caller)


@pytest.mark.parametrize("seconds_alone", [0.0, math.inf])
def test_tasks_go_to_the_workers_only_after_the_time_alone(seconds_alone):
    with ThreadPoolExecutor(2) as executor:
        found = Runner(threading.get_ident(), executor, None, None, seconds_alone).map("squares", square, range(5))
    assert found == [Square(i**2, seconds_alone > 0) for i in range(5)]


def bulk(_caller, _task, done):
    return [done.value] * 100_000


def test_a_checkpoint_holds_a_task_and_not_its_sequel(tmp_path):
    first, again = [], []
    for results in (first, again):
        runner = Runner(0, None, Journal(tmp_path / "tasks"), None)
        results += runner.submit("squares", square, 3, bulk).result()
    assert first == again == [Square(9, False), [9] * 100_000]
    assert runner.resumed == 1
    assert (tmp_path / "tasks").stat().st_size < 100


def test_a_window_does_not_wait_for_its_slowest_task():
    """The second task ends only when the third has, which is set off after the first has been taken."""
    third_ended = threading.Event()

    def waiting(_caller, task) -> Square:
        if task == 2:
            third_ended.set()
        return Square(task**2, task != 1 or third_ended.wait(60))

    with ThreadPoolExecutor(2) as executor, Window() as window:
        runner, taken = Runner(0, executor, None, None), []
        window.add(0, runner.submit("squares", waiting, 0))
        for task in (1, 2):
            window.add(task, runner.submit("squares", waiting, task))
            taken.append(window.take())
        taken.append(window.take())
    assert taken == [(task, Square(task**2, True)) for task in range(3)]
