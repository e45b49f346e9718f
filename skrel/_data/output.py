"""Write a file whole or not at all, and keep users' text as text in a terminal or a spreadsheet."""

import errno
import os
import re
import shutil
import unicodedata
import uuid
from contextlib import suppress
from pathlib import Path

#: A spreadsheet would run a cell that starts with one of these, even after blanks. The last four are full-width.
_FORMULA_MARK = "[-=+@\uff1d\uff0b\uff0d\uff20]"
#: One that splits lines at semicolons does so within our quotes too, and starts a cell there.
_SEMICOLON_BEFORE_FORMULA = rf';(?=[\s"]*{_FORMULA_MARK})'
_NEEDS_GUARD = re.compile(rf"^'|^\s*{_FORMULA_MARK}|{_SEMICOLON_BEFORE_FORMULA}")


def printable(text: str) -> str:
    """Control characters spelt out, so that text from a file can neither steer a terminal nor reorder a line."""
    if text.isprintable():
        return text
    return "".join(
        repr(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp") else letter
        for letter in text
    )


def as_cell(text: str) -> str:
    """Text that could act in a spreadsheet or a terminal gets a leading ', and Python's escapes where it needs them."""
    if printable(text) == text and not _NEEDS_GUARD.search(text):
        return text
    return "'" + re.sub(_SEMICOLON_BEFORE_FORMULA, r"\\x3b", printable(text.replace("\\", "\\\\")))


def from_cell(cell: str) -> str:
    """The inverse of `as_cell`."""
    return cell[1:].encode("ascii", "backslashreplace").decode("unicode_escape") if cell.startswith("'") else cell


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """A link is followed, and a file that is replaced keeps its permissions."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        is_replaced = os.path.lexists(target)
        if is_replaced and not (target.is_file() and os.access(target, os.W_OK)):
            raise PermissionError(errno.EACCES, "Not a file that may be replaced")
        with draft.open("x", encoding="utf-8", newline="") as file:
            if is_replaced:
                _copy_permissions(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):  # it is there only if the writing failed
            draft.unlink()


def _copy_permissions(source: Path, draft: Path) -> None:
    if hasattr(os, "chown"):
        status = source.stat()
        with suppress(OSError):  # only a member may give a file to a group, and only root to another owner
            os.chown(draft, -1, status.st_gid)
            os.chown(draft, status.st_uid, -1)
    with suppress(OSError):  # some shared drives have no modes
        shutil.copymode(source, draft)
