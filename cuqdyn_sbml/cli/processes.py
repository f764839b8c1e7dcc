"""Worker processes for a long calibration, whose many small solves leave threads waiting for each other."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

WORTHWHILE_REPLICATES = 40  # below this, starting the processes takes longer than they save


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
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
