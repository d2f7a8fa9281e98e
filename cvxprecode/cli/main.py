"""The entry point. It imports almost nothing, so that Ctrl-C is handled from the start."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

_INTERRUPTED = 130


def main() -> NoReturn:
    """Run the command line and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # a legacy code page must not stop a table
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    os.environ["MPLBACKEND"] = "Agg"  # plots go to files only
    unwinding = _watch_for_interrupt()
    try:
        from .app import run

        status = run(sys.argv[1:], unwinding)
    except BaseException:
        # An interrupted import can come out as any error.
        if not unwinding.is_set():
            raise
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if unwinding.is_set():
        print("Interrupted.", file=sys.stderr)
        status = _INTERRUPTED
    sys.exit(status)


def _watch_for_interrupt() -> threading.Event:
    """Make Ctrl-C unwind the command, or end the process if the command cannot unwind.

    Python runs a signal's handler only between bytecodes, so never inside a solver's call. The
    wake-up socket is written at once, and a thread waits on it.
    """
    unwinding = threading.Event()
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def interrupt(*_: Any) -> None:
        if not unwinding.is_set():  # a second Ctrl-C must not break the clean-up
            unwinding.set()
            raise KeyboardInterrupt

    def watch() -> None:
        while reader.recv(1) != bytes([signal.SIGINT]):
            pass
        if unwinding.wait(0.3):
            time.sleep(5)
        else:
            show_cursor = b"\n\x1b[?25h" if os.isatty(2) else b""
            os.write(2, show_cursor + b"Interrupted.\n")
        os._exit(_INTERRUPTED)

    signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=watch, daemon=True).start()
    return unwinding
