"""Worker processes. Half of a small model's solve is Python, in which threads only wait for each other."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor

CAN_FORK = sys.platform == "linux"  # elsewhere, system libraries may not survive it
WORTHWHILE_REPLICATES = 40  # without forking, starting the processes takes longer than fewer would save


def _follow_parent() -> None:
    """The parent handles Ctrl-C, and a worker ends with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def worker_pool(workers: int) -> ProcessPoolExecutor:
    """The workers start with the first task. Forked ones have all that this process has loaded by then."""
    gc.freeze()  # a collection in a worker would write to every object, and so copy all memory
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # of other threads, which hold nothing of ours
    return ProcessPoolExecutor(workers, multiprocessing.get_context("fork" if CAN_FORK else "spawn"), _follow_parent)
