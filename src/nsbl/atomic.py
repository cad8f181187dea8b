"""Writing a file so that a reader, a crash or a full disk never meets half of it."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from nsbl.errors import FitError, InputError

PARTIAL_SUFFIX = ".nsbl-partial"
DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


HELD_REMEDY = "If another program has it open, close that."
_WAITS = (0.05, 0.2, 0.5)  # in seconds: a virus scanner or an indexer soon lets go


def write_together(files: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """All of the files are replaced, and the `stale` ones removed, or else nothing changes."""
    with ExitStack() as tidying, ExitStack() as undoing:

        def scratch(path: Path) -> Path:
            name = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
            tidying.callback(_remove, name)
            return name

        written = {path: scratch(path) for path in files}
        for path, content in files.items():
            with written[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path in (path for path in stale if path.exists()):
            _move(path, aside := scratch(path))
            undoing.callback(_move, aside, path)
        for number, (path, new) in enumerate(written.items(), start=1):
            old = None
            if path.is_file() and number < len(written):  # the last one is never undone
                shutil.copyfile(path, old := scratch(path))
            _move(new, path)
            undoing.callback(partial(_move, old, path) if old else partial(_remove, path))
        undoing.pop_all()


def _move(source: Path, target: Path) -> None:
    """Windows refuses for as long as another program has either file open."""
    for wait in _WAITS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def write_for_user(files: Mapping[Path, str]) -> None:
    """To places that the user named, with errors that say so."""
    try:
        write_together(
            {path: text.encode(errors="backslashreplace") for path, text in files.items()}
        )
    except (OSError, ValueError) as error:
        place, reason = str(next(iter(files))), getattr(error, "strerror", None) or error
        if getattr(error, "errno", None) in DISK_ERRORS:
            raise FitError(f"{place} could not be written ({reason}). Make room.") from error
        is_held = isinstance(error, PermissionError)
        remedy = f"{HELD_REMEDY} Or choose another place." if is_held else "Choose another place."
        raise InputError(place, f"it cannot be written ({reason})", remedy) from None
