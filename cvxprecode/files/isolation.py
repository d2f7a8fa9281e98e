"""Reads HDF5 in a helper process.

On a damaged file the HDF5 library can crash, loop for ever or take all memory, and Python can
catch none of these. So the tree of `hdf5.read_hdf5` lives in a second interpreter, with a
watchdog, and this side holds a proxy of it. Requests and replies are lines of JSON, and an array
follows its line as raw bytes. The helper is kept for the next file and ends with this process.
"""

import atexit
import faulthandler
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import InputError
from .tree import DamagedError, Node

PATIENCE = "CVXPRECODE_MAX_READ_SECONDS"
_SLOWEST_VALUES_PER_SECOND = 200_000


class _Helper:
    """The parent's end of one helper process."""

    def __init__(self) -> None:
        package = str(Path(__file__).parents[2])
        search = os.pathsep.join([*filter(None, map(str, sys.path)), package])
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"},
        )
        self.owner = os.getpid()
        self.in_step = False

    def started(self) -> bool:
        # A site customisation may print something first.
        self.in_step = any(line.strip() == b"ready" for line in self.process.stdout)
        return self.in_step

    def ask(self, *request: Any, size: int = 0) -> Any:
        seconds = _patience() + size / _SLOWEST_VALUES_PER_SECOND
        self.in_step = False
        self.process.stdin.write(json.dumps([seconds, size, *request]).encode() + b"\n")
        self.process.stdin.flush()
        if not (line := self.process.stdout.readline()):
            raise DamagedError(
                f"the HDF5 library crashed on it, or stalled for {seconds:.0f} s; if the disk is "
                f"just slow, raise the environment variable {PATIENCE}"
            )
        reply = json.loads(line)
        if "error" in reply:
            raise DamagedError(reply["error"])
        if "dtype" in reply:
            reply = np.empty(reply["shape"], reply["dtype"])
            if self.process.stdout.readinto(reply.reshape(-1).view(np.uint8)) != reply.nbytes:
                raise DamagedError("the HDF5 library crashed on it")
        self.in_step = True
        return reply

    def node(self, *request: Any) -> Node:
        reply = self.ask(*request)

        def load() -> Array:
            return self.ask("load", reply["handle"], size=node.size)

        node = Node(
            reply["kind"],
            reply["label"],
            tuple(reply["shape"]),
            tuple(reply["names"]),
            lambda key: self.node("child", reply["handle"], key),
            load,
            matlab=reply["matlab"],
        )
        return node

    def stop(self) -> None:
        if self.owner == os.getpid():
            self.process.kill()
            with suppress(OSError), self.process:  # closes the pipes and waits
                pass


_idle: list[_Helper] = []


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


def _take_helper() -> _Helper | None:
    with suppress(IndexError):
        while helper := _idle.pop():
            if helper.owner == os.getpid() and helper.process.poll() is None:
                return helper
            helper.stop()
    if sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            if (helper := _Helper()).started():
                return helper
            helper.stop()
    return None


@contextmanager
def open_hdf5(path: Path) -> Iterator[Node]:
    """The tree of an HDF5 file, valid inside the ``with`` block."""
    helper = _take_helper()
    if helper is None:  # an embedded interpreter, which cannot start another
        with ExitStack() as stack:
            yield _open(str(path), stack)
        return
    try:
        yield helper.node("open", str(path.absolute()))
    finally:
        # After any fault the library's state is not to be trusted with another file.
        if helper.in_step:
            with suppress(DamagedError, OSError):
                helper.ask("close")
        if helper.in_step:
            _idle.append(helper)
        else:
            helper.stop()


def _patience() -> float:
    text = os.environ.get(PATIENCE) or "10"
    with suppress(ValueError):
        if 0 < float(text) < 1e6:
            return float(text)
    raise InputError(f"{PATIENCE} is {text!r}. Set it to a number of seconds, such as 60.")


def _open(path: str, stack: ExitStack) -> Node:
    import h5py

    from .hdf5 import read_hdf5

    # Without a lock, a file that the user's own session still has open can be read.
    return read_hdf5(stack.enter_context(h5py.File(path, "r", locking=False)))


def serve() -> None:
    """The helper's main loop."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    from . import hdf5  # noqa: F401 (loaded before the watchdog runs)

    os.chdir(os.path.abspath(os.sep))  # so that the user's folder can be deleted
    output, stack = sys.stdout.buffer, ExitStack()
    nodes: list[Node] = []
    output.write(b"\nready\n")
    output.flush()
    for line in sys.stdin.buffer:
        seconds, size, *request = json.loads(line)
        # This watchdog is a C thread, so it fires even while the library holds the interpreter.
        faulthandler.dump_traceback_later(seconds, exit=True)
        _cap_memory(10**9 + 64 * size)
        try:
            reply, values = _answer(nodes, stack, *request)
        except Exception as error:
            reply, values = {"error": str(error) or type(error).__name__}, None
        faulthandler.cancel_dump_traceback_later()
        output.write(json.dumps(reply).encode() + b"\n")
        if values is not None:
            output.write(values.reshape(-1).view(np.uint8).data)
        output.flush()
        del values


def _answer(
    nodes: list[Node], stack: ExitStack, verb: str, target: Any = None, key: Any = None
) -> tuple[dict[str, Any], Array | None]:
    if verb == "close":
        nodes.clear()
        stack.close()
        return {}, None
    if verb == "load":
        values = np.asarray(nodes[target].load(), order="C")
        return {"dtype": values.dtype.str, "shape": values.shape}, values
    node = _open(target, stack) if verb == "open" else nodes[target].child(key)
    nodes.append(node)
    described = {
        name: getattr(node, name) for name in ("kind", "label", "shape", "names", "matlab")
    }
    return {"handle": len(nodes) - 1, **described}, None


def _cap_memory(extra: int) -> None:
    """Let the helper grow by only ``extra`` bytes, on systems that can enforce it."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError, OverflowError):
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            hard = resource.getrlimit(resource.RLIMIT_AS)[1]
            soft = used + extra if hard == resource.RLIM_INFINITY else min(used + extra, hard)
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
