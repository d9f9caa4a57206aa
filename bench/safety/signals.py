"""Turning the signals that would end the process into an orderly abort."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


@contextmanager
def catching_signals(abort: Callable[[signal.Signals], None]) -> Iterator[None]:
    """Every such signal only calls `abort`, so a second Ctrl-C cannot cut the shutdown short.

    A SIGHUP that is ignored, as under nohup, stays so. Only the main thread can catch signals.
    """
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name in NAMES:
            number = getattr(signal, name, None)
            if number is None or (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                continue
            previous[number] = signal.signal(number, lambda n, _: abort(signal.Signals(n)))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
