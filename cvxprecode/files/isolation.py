"""Runs the readers that are written in C in a helper process.

On a damaged file the HDF5 library and SciPy's readers can crash, loop for ever or take all memory,
and Python can catch none of these. So the tree that such a reader's ``open_tree`` gives lives in a
second interpreter, with a watchdog, and this process holds a proxy of it. Requests and replies are
lines of JSON, and an array follows its line as raw bytes. The helper is kept for the next file and
ends with this process.
"""

import atexit
import faulthandler
import importlib
import json
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..checks import Array
from ..errors import InputError
from .tree import DamagedError, Index, Node

PATIENCE = "CVXPRECODE_MAX_READ_SECONDS"
_SLOWEST_VALUES_PER_SECOND = 200_000
_DESCRIBED = ("kind", "label", "shape", "names", "matlab", "doubts")


class Opener(Protocol):
    """Gives the tree of a reader, named by its module, that will decode about ``size`` values."""

    def __call__(self, reader: str, *arguments: int, size: int = 0) -> Node: ...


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
                f"its reader crashed on it, or stalled for {seconds:.0f} s; if the disk is "
                f"just slow, raise the environment variable {PATIENCE}"
            )
        reply = json.loads(line)
        if "error" in reply:
            self.in_step = reply["sound"]
            raise (InputError if reply["refused"] else DamagedError)(reply["error"])
        if "dtype" in reply:
            reply = np.empty(reply["shape"], reply["dtype"])
            if self.process.stdout.readinto(reply.reshape(-1).view(np.uint8)) != reply.nbytes:
                raise DamagedError("its reader crashed on it")
        self.in_step = True
        return reply

    def node(self, *request: Any, size: int) -> Node:
        reply = self.ask(*request, size=size)
        handle, has_parts = reply.pop("handle"), reply.pop("parts")
        described: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in reply.items()}

        def read(index: Index = ()) -> Array:
            steps = [[at.start, at.stop, at.step] if isinstance(at, slice) else at for at in index]
            # A part may need every chunk of the whole unpacked, so it is given as long.
            whole = min(math.prod(described["shape"]), 10**10)
            return self.ask("load", handle, *steps, size=size + whole)

        def child(key: str | int) -> Node:
            return self.node("child", handle, key, size=size)

        return Node(**described, child=child, load=read, part=read if has_parts else None)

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
def isolated(path: Path) -> Iterator[Opener]:
    """Opens trees of a file, valid inside the ``with`` block. A helper is taken on first use."""
    taken: list[_Helper | None] = []

    def open_tree(reader: str, *arguments: int, size: int = 0) -> Node:
        if not taken:
            taken.append(_take_helper())
            stack.callback(_give_back, taken[0])
        if taken[0] is None:  # an embedded interpreter, which cannot start another
            return _reader(reader).open_tree(stack, str(path), *arguments)
        return taken[0].node("open", reader, str(path.absolute()), *arguments, size=size)

    with ExitStack() as stack:
        yield open_tree


def _give_back(helper: _Helper | None) -> None:
    if helper and helper.in_step:
        with suppress(DamagedError, OSError):
            helper.ask("close")
    if helper and helper.in_step:
        _idle.append(helper)
    elif helper:
        helper.stop()


def _patience() -> float:
    text = os.environ.get(PATIENCE) or "10"
    with suppress(ValueError):
        if 0 < float(text) < 1e6:
            return float(text)
    raise InputError(f"{PATIENCE} is {text!r}. Set it to a number of seconds, such as 60.")


def _reader(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


def serve() -> None:
    """The helper's main loop."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.chdir(os.path.abspath(os.sep))  # so that the user's folder can be deleted
    output, stack = sys.stdout.buffer, ExitStack()
    nodes: list[Node] = []
    reader = ""
    output.write(b"\nready\n")
    output.flush()
    for line in sys.stdin.buffer:
        seconds, size, *request = json.loads(line)
        if request[0] == "open":
            _reader(reader := request[1])  # loaded before the watchdog runs
        # This watchdog is a C thread, so it fires even while the library holds the interpreter.
        faulthandler.dump_traceback_later(seconds, exit=True)
        _cap_memory(10**9 + 64 * size)
        try:
            reply, values = _answer(nodes, stack, *request)
        except Exception as error:
            # After a fault the HDF5 library's state is not to be trusted with another file.
            refused, values = isinstance(error, InputError), None
            cause = str(error) or type(error).__name__
            reply = {"error": cause, "refused": refused, "sound": refused or reader != "hdf5"}
        faulthandler.cancel_dump_traceback_later()
        output.write(json.dumps(reply).encode() + b"\n")
        if values is not None:
            output.write(values.reshape(-1).view(np.uint8).data)
        output.flush()
        del values


def _answer(
    nodes: list[Node], stack: ExitStack, action: str, target: Any = None, *keys: Any
) -> tuple[dict[str, Any], Array | None]:
    if action == "close":
        nodes.clear()
        stack.close()
        return {}, None
    if action == "load":
        node, index = nodes[target], tuple(slice(*k) if isinstance(k, list) else k for k in keys)
        values = np.asarray(node.part(index) if index and node.part else node.load(), order="C")
        return {"dtype": values.dtype.str, "shape": values.shape}, values
    node = (
        _reader(target).open_tree(stack, *keys) if action == "open" else nodes[target].child(*keys)
    )
    nodes.append(node)
    described = {name: getattr(node, name) for name in _DESCRIBED}
    return {"handle": len(nodes) - 1, "parts": node.part is not None, **described}, None


def _cap_memory(extra: int) -> None:
    """Let the helper grow by only ``extra`` bytes, on systems that can enforce it."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError, OverflowError):
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            hard = resource.getrlimit(resource.RLIMIT_AS)[1]
            soft = used + extra if hard == resource.RLIM_INFINITY else min(used + extra, hard)
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
