"""Writing files so that a failure leaves nothing half-written."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from degbayes.errors import FileError


def check_writable(path: str | os.PathLike[str], sparing: Iterable[str | Path] = ()) -> Path:
    """Fail now, before any long work, if ``path`` could not be written or is an input."""
    target = Path(os.path.realpath(path))
    if any(target == Path(os.path.realpath(source)) and target.exists() for source in sparing):
        raise FileError(
            f"Cannot write {path}: it is an input of this command. Choose another name."
        )
    if target.is_dir():
        raise FileError(f"Cannot write {path}: it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise FileError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
    if not target.parent.is_dir():
        raise FileError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise FileError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


def check_folder(path: Path) -> None:
    """Fail now if ``path`` is not, and could not become, a folder to write in."""
    nearest = next(p for p in (path.absolute(), *path.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise FileError(
            f"Cannot write in {path}: {nearest} is not a writable folder. Choose another."
        )


def make_folder(path: Path) -> None:
    """Create a folder, and any above it, if need be."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot create {path}: {error.strerror}.") from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, all or nothing."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, which takes its place only if all goes well."""
    target = check_writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def is_netcdf(path: Path) -> bool:
    """Tell a saved fit from a data file. Only a regular file is opened: a pipe reads just once."""
    try:
        if not path.is_file():
            return path.suffix == ".nc"
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except (OSError, ValueError):
        return False
