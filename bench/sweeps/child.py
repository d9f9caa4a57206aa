"""What a worker process does first. It comes before the heavy imports, so it needs none."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading


def _leave_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def serve_the_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with_the_parent, daemon=True).start()
    gc.set_threshold(50_000)  # the imports make many objects and no garbage
    atexit.register(gc.freeze)
