"""Remove temporary files also when the process is told to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_TERMINATION_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Let the block clean up before SIGTERM or SIGHUP ends the process, as it then still does.

    A handler that the program has set is left alone. Only the main thread can handle signals.
    """
    unhandled = []
    if threading.current_thread() is threading.main_thread():
        unhandled = [
            each for each in _TERMINATION_SIGNALS if signal.getsignal(each) == signal.SIG_DFL
        ]
    received = []

    def unwind(number: int, _: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:  # A second signal must not break off the cleaning.
            raise SystemExit(128 + number)

    try:
        for each in unhandled:
            signal.signal(each, unwind)
        yield
    finally:
        for each in unhandled:
            signal.signal(each, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
