"""Saved fits of every kind: netCDF with a format, a version and JSON text. Nothing in one runs."""

import json
import os
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import xarray as xr

from degbayes.errors import FileError
from degbayes.files import replacing

type Location = str | os.PathLike[str]


class Format(NamedTuple):
    """A kind of saved fit, the newest version of it, and the command that writes it."""

    name: str
    version: int
    command: str

    def write(self, tree: xr.DataTree, description: dict[str, Any], path: Location) -> None:
        """Write a fit; an existing file is replaced only once the new one is complete."""
        tree = tree.copy()
        tree.attrs = {
            "format": self.name,
            "format_version": self.version,
            "degbayes_version": version("degbayes"),
            "description": json.dumps(description),
        }
        # Serialising in memory keeps a full disk an ordinary OSError rather than an HDF5 crash.
        content = tree.to_netcdf(engine="h5netcdf")
        with replacing(path) as scratch:
            scratch.write_bytes(content)

    def holds(self, path: Location) -> bool:
        """Whether a file has this format; false for anything that cannot be opened."""
        try:
            with h5netcdf.File(_local(path), "r") as opened:
                return str(opened.attrs.get("format")) == self.name
        except Exception:
            return False

    def read[T](self, path: Location, rebuild: Callable[[xr.DataTree, Any], T]) -> T:
        """Open a file, and rebuild a fit from its groups and its description."""
        remedy = f"Give a file written by `degbayes {self.command} --out`."
        if Path(path).is_dir():
            raise FileError(f"{path} is a folder. {remedy}")
        if not Path(path).is_file():
            raise FileError(f"{path}: there is no such file. {remedy}")
        try:
            with xr.open_datatree(_local(path), engine="h5netcdf", phony_dims="sort") as opened:
                if str(opened.attrs.get("format")) != self.name:
                    raise FileError(f"{path} is a netCDF file, but not such a fit. {remedy}")
                if (found := int(str(opened.attrs["format_version"]))) > self.version:
                    raise FileError(
                        f"{path} has format version {found}, newer than the {self.version} that "
                        "this degbayes reads. Upgrade degbayes."
                    )
                tree = opened.load()
        except FileError:
            raise
        except PermissionError:
            raise FileError(f"{path}: permission denied. Make the file readable.") from None
        except Exception as error:
            raise FileError(f"{path} is not a saved fit, or is damaged. {remedy}") from error

        try:
            return rebuild(tree, json.loads(tree.attrs["description"]))
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise FileError(f"{path} is a damaged fit ({error}). Fit the model again.") from error


def _local(path: Location) -> Path:
    """An absolute path to an ordinary file, which cannot be taken for a URL."""
    if not Path(path).is_file():
        raise FileNotFoundError(path)
    return Path(path).resolve()
