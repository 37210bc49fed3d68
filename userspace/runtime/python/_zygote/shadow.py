# SPDX-License-Identifier: MIT
"""Whether the job's own sys.path would have led an import of the preload's to another file."""
from __future__ import annotations

import os
import sys

from .command import Cold, external, importlib
from .observe import attribute

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable


def find(name: str, path: list[str]) -> str | None:
    """A directory without __init__.py gives way to any module, so it does not count."""
    spec = external.PathFinder.find_spec(name, path)
    return str(spec.origin) if spec and spec.has_location else None


def same_file(one: str, other: str | None) -> bool:
    try:
        return other is not None and os.path.samefile(one, other)
    except OSError:
        return False


def is_built_in(name: str) -> bool:
    return bool(importlib.BuiltinImporter.find_spec(name) or importlib.FrozenImporter.find_spec(name))


class Shadows:
    def __init__(self, names: Iterable[str], directory: str, ahead: list[str]) -> None:
        """`names` were looked for with `directory` for sys.path[0], and `ahead` put before it."""
        self.directory = directory
        self.files = {name: attribute(sys.modules.get(name), "__file__") for name in names
                      if "." not in name and not is_built_in(name)
                      and not (ahead and find(name, ahead))}
        self.ambiguous = [name for name, file in self.files.items()
                          if (own := find(name, [directory])) and same_file(own, file)
                          and (other := find(name, sys.path)) and not same_file(other, file)]
        self.has_relative_path = any(
            not entry.startswith("/") for entry in os.environ["PYTHONPATH"].split(":")
        ) if os.environ.get("PYTHONPATH") else False

    def candidates(self, place: str) -> Iterable[str]:
        try:
            return [name for entry in os.listdir(place or ".")
                    if (name := entry.partition(".")[0]) in self.files]
        except NotADirectoryError:
            return self.files  # an archive
        except OSError:
            return ()

    def compare(self, place: str | None) -> None:
        if self.has_relative_path and not same_file(".", self.directory):
            raise Cold("PYTHONPATH is relative, and the job's directory is not the template's")
        if place is None:
            return
        for name in self.ambiguous:
            if not same_file(place or ".", self.directory):
                raise Cold(f"the template's directory has its own module {name}")
        was_cached = place in sys.path_importer_cache
        for name in self.candidates(place):
            if (file := find(name, [place])) and not same_file(file, self.files[name]):
                raise Cold(f"the job's sys.path[0] has its own module {name}")
        if not was_cached:
            sys.path_importer_cache.pop(place, None)
