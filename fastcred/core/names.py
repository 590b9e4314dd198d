"""A user's key column may have the name of a column of ours. The user's keeps the name, and ours takes a prefix."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

PREFIX = "fastcred_"
SETTING = "shared_names"


def giving_way(name: str, keys: Collection[str]) -> str:
    """The name that a column of ours has beside these columns of the user's."""
    while name in keys:
        name = PREFIX + name
    return name


def without_prefix(name: str) -> str:
    """The usual name of a column of ours that may have given way to one of the user's."""
    while name.startswith(PREFIX):
        name = name.removeprefix(PREFIX)
    return name


@dataclass(frozen=True)
class SharedNames:
    """The names that a result's keys share with its own columns. Ours have the prefix in all its tables.

    Code that reads such a result has two ways. It asks `ours` for the name of each column that it reads. Or it works
    on tables in the `working` names, where our columns are named as usual and the user's are marked as keys.
    """

    keys: Sequence[str] = ()
    shared: Sequence[str] = ()

    @staticmethod
    def between(keys: Sequence[str], our_columns: Iterable[str]) -> "SharedNames":
        taken = set(our_columns)
        return SharedNames(tuple(keys), tuple(key for key in keys if key in taken))

    @staticmethod
    def recorded(keys: Sequence[str], settings: Mapping[str, Any]) -> "SharedNames":
        return SharedNames(tuple(keys), tuple(settings.get(SETTING, ())))

    def settings(self) -> dict[str, list[str]]:
        """What a result records, which is nothing if no name is shared."""
        if not self.shared:
            return {}
        return {SETTING: list(self.shared)}

    def ours(self, name: str) -> str:
        """The name that a column of ours has in the result."""
        if name in self.shared:
            return giving_way(name, self.keys)
        return name

    def working_key(self, key: str) -> str:
        """The name that a key has while our columns have their usual names."""
        if key in self.shared:
            return f"{key} (key)"
        return key

    def working(self, columns: Sequence[str]) -> list[str]:
        """From the names of a result's table to its working names."""
        renamed = {key: self.working_key(key) for key in self.shared}
        renamed |= {self.ours(name): name for name in self.shared}
        return [renamed.get(name, name) for name in columns]

    def published(self, columns: Sequence[str]) -> list[str]:
        """From a table's working names to those that it has in the result."""
        renamed = {self.working_key(key): key for key in self.shared}
        renamed |= {name: self.ours(name) for name in self.shared}
        return [renamed.get(name, name) for name in columns]
