"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ..errors import InputError


def writable_path(path: str | os.PathLike[str]) -> Path:
    """The file that a write would replace, through any symbolic link, if it can be written."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"{path!r} is not a file's path. Give one such as 'solution.npz'.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if not os.path.isdir(target.parent):
        problem = f"there is no folder {str(target.parent)!r}. Create it first"
    elif os.path.exists(target) and not os.path.isfile(target):
        problem = "it is a folder or a device. Give a file's name"
    elif not all(os.access(p, os.W_OK) for p in (target.parent, target) if os.path.exists(p)):
        problem = "it is read-only. Choose another place"
    else:
        return target
    raise InputError(f"Cannot write {os.fspath(path)!r}: {problem}.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file that takes the place of ``path`` only once it is complete and on the disk."""
    target = writable_path(path)
    draft = target.with_name(f".cvxprecode-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror or error}. Any earlier file of "
            "that name is unchanged."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
