"""The manual's recipe for SLURM, on a one-node cluster of its own: python tests/benchmarks/slurm.py

It needs root, dask-jobqueue, and Debian's slurmctld, slurmd, slurm-client and munge. All listen on 127.0.0.1 alone, and
keep their files in a folder that is removed at the end.
"""

import contextlib
import os
import re
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd
from measure import TUTORIAL

import cuqdyn_sbml as cq

CONFIGURATION = """\
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes={host} Default=YES State=UP
"""
SMALLER = {  # the recipe's numbers, for two cores
    "cores=16": "cores=1",
    "processes=16": "processes=1",
    '"32GB"': '"2GB"',
    "jobs=4": "jobs=2",
    "replicates=500": "replicates=20",
    '"problem.yaml"': '"cascade2"',
    '"module load gcc", ': "",
    "SLURMCluster(\n": "SLURMCluster(\n"
    '    scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},\n'
    '    worker_extra_args=["--host", "127.0.0.1", "--no-dashboard"],\n',
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(is_ready, what):
    deadline = time.monotonic() + 60
    while not is_ready():
        if time.monotonic() > deadline:
            raise RuntimeError(f"{what} did not start.")
        time.sleep(0.5)


@contextlib.contextmanager
def daemon(*words):
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as started:
        try:
            yield
        finally:
            started.terminate()


@contextlib.contextmanager
def one_node_cluster(folder):
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(1024))
    host, ports = socket.gethostname().partition(".")[0], [free_port(), free_port()]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, ports=ports, folder=folder))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed", "log-file": "log"}
    with daemon("munged", "-F", "-f", *(f"--{option}={folder}/munge.{end}" for option, end in files.items())):
        wait_for((folder / "munge.socket").exists, "munged")
        with daemon("slurmctld", "-D"), daemon("slurmd", "-D"):
            wait_for(lambda: b"idle" in subprocess.run(["sinfo"], capture_output=True, check=False).stdout, "SLURM")
            yield


def recipe():
    (code,) = re.findall(r"```py\n(.*?)```", (TUTORIAL.parent / "clusters.md").read_text("utf-8"), re.DOTALL)
    for old, new in SMALLER.items():
        if old not in code:
            raise RuntimeError(f"The manual's recipe no longer has {old}.")
        code = code.replace(old, new)
    return code


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), one_node_cluster(Path(scratch)):
        os.environ["TMPDIR"] = scratch
        exec(recipe())
        alone = cq.calibrate(cq.load("cascade2"), replicates=20, workers=1)
        pd.testing.assert_frame_equal(cq.read("calibration").coverage, alone.coverage, check_exact=True)
        print(f"{len(list(Path().glob('slurm-*.out')))} jobs gave the numbers of one core.")
