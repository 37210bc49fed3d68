# SPDX-License-Identifier: MIT
"""Whether the job's own sys.path would have led an import of the preload's to another file."""
from __future__ import annotations

import os
import sys

from .command import Cold, external, importlib
from .observe import file_of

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
    return name in sys.builtin_module_names or bool(importlib.FrozenImporter.find_spec(name))


class Shadows:
    def __init__(self, names: Iterable[str], directory: str, ahead: list[str]) -> None:
        """`names` were looked for with `directory` for sys.path[0], and `ahead` put before it."""
        self.directory = directory
        self.files = {name: file_of(sys.modules.get(name)) for name in names
                      if "." not in name and not is_built_in(name)
                      and not (ahead and find(name, ahead))}
        self.ambiguous = [name for name, file in self.files.items()
                          if (own := find(name, [directory])) and same_file(own, file)
                          and (other := find(name, sys.path)) and not same_file(other, file)]
        entries = (os.environ.get("PYTHONPATH") or "/").split(":")
        self.has_relative_path = not all(map(os.path.isabs, entries))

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
        if self.ambiguous and not same_file(place or ".", self.directory):
            raise Cold(f"the template's directory has its own module {self.ambiguous[0]}")
        was_cached = place in sys.path_importer_cache
        for name in self.candidates(place):
            if (file := find(name, [place])) and not same_file(file, self.files[name]):
                raise Cold(f"the job's sys.path[0] has its own module {name}")
        if not was_cached:
            sys.path_importer_cache.pop(place, None)
