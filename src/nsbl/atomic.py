"""Writing a file so that a reader, a crash or a full disk never meets half of it."""

import errno
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from nsbl.errors import FitError, InputError

PARTIAL_SUFFIX = ".nsbl-partial"
DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


@contextmanager
def _replacing(path: Path, content: bytes) -> Iterator[None]:
    """The content is on the disk on entry, and takes the place of `path` if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_together(files: Mapping[Path, bytes]) -> None:
    """No file is replaced until all are on the disk."""
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(_replacing(path, content))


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
        raise InputError(
            place, f"it cannot be written ({reason})", "Choose another place."
        ) from None
