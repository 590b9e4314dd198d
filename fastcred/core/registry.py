"""Classes by name, imported on first use, so that their names can be listed without loading Polars or Numba."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from .errors import InputError, suggest


class Registry(Mapping[str, Any]):
    """`paths` has "module:Class" for each name, with the module relative to `package`."""

    def __init__(self, noun: str, package: str, paths: Mapping[str, str]) -> None:
        self._noun, self._package, self.paths = noun, package, paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, name: str) -> Any:
        return resolve_name(f"{self._package}.{self.paths[name]}")

    def find(self, name: object) -> Any:
        """The class for a name that the user gave."""
        if not isinstance(name, str) or name not in self.paths:
            raise InputError(f"There is no {self._noun} {name!r:.60}. {suggest(name, self)}")
        return self[name]
