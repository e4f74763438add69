"""Model files: a specification as TOML, and the named models that ship with the package."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from degbayes.errors import ModelError
from degbayes.parts.specification import Specification
from degbayes.parts.validation import suggest

FORMAT_VERSION = 1
_MAX_BYTES = 1_000_000


def named_models() -> dict[str, Path]:
    """The file of each named model."""
    package = Path(__file__).parents[1]
    # A wheel carries models/ inside the package; a checkout has it at the top.
    folder = package / "models" if (package / "models").is_dir() else package.parents[1] / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def find_model(name_or_path: str | os.PathLike[str]) -> Path:
    """Return the file of a named model, or else the file at that path."""
    named, text = named_models(), os.fspath(name_or_path)
    if text in named:
        return named[text]
    if not Path(text).exists():
        raise ModelError(f"{text!r} is neither a named model nor a file. {suggest(text, named)}")
    return Path(text)


def read_model[S: Specification](cls: type[S], path: Path, settings: Mapping[str, Any]) -> S:
    """Read a model file, and override the entries that ``settings`` names by dotted keys."""
    try:
        table = _read_table(path)
        version = table.pop("format", FORMAT_VERSION)
        if type(version) is not int or version < 1:
            raise ModelError(f"format must be a version number, not {version!r}.")
        if version > FORMAT_VERSION:
            raise ModelError(
                f"the file has format {version}, and this degbayes reads up to "
                f"{FORMAT_VERSION}. Upgrade degbayes."
            )
        for key, value in settings.items():
            _override(table, key, value)
        return cls(**{"name": path.stem} | table)
    except ModelError as error:
        changed = f" with {', '.join(settings)} set" if settings else ""
        where = path.stem if path in named_models().values() else path
        raise ModelError(f"{where}{changed}: {error}") from None


def model_text(name_or_path: str | os.PathLike[str]) -> str:
    """The text of a model file."""
    return _read_text(find_model(name_or_path))


def _read_table(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(
            f"not valid TOML: {error}. `degbayes models gamma` prints a file to start from."
        ) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot be read ({error.strerror}). Give a TOML model file.") from None
    if len(raw) > _MAX_BYTES:
        raise ModelError("too large for a model file. Give a TOML model file.")
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise ModelError("this is not UTF-8 text. Save the model file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _override(table: dict[str, Any], dotted_key: str, value: Any) -> None:
    *sections, key = dotted_key.split(".")
    for section in sections:
        if isinstance(table.get(section), str):
            table[section] = {"kind": table[section]}
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise ModelError(f"{section} is a single value, so {dotted_key} cannot be set.")
    table[key] = value
