"""What the updates of all steps share: which files to read, and whether the stored figures still hold."""

from collections.abc import Mapping
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.ingest.keys.encoding import KeyType
from fastcred.ingest.parts import Part
from fastcred.ingest.scan import EarlierScan, Scan

from .folder import State, UnusableState
from .input_files import InputFiles


class Update:
    """One update of a step's state. The stored figures depend on `settings`. Without `earlier`, all files are read.

    Of the files read before, those in `kept` still hold, and those in `gone` have changed or were removed.
    """

    step: str

    def __init__(self, state: State, input_files: InputFiles, settings: Mapping[str, Any], earlier: bool) -> None:
        self._state, self._input_files, self._settings = state, input_files, dict(settings)
        self._record: dict[str, Any] = state.earlier(self.step) if earlier else {}
        before = self._record.get("settings", settings)
        if changed := [name for name in {**before, **settings} if before.get(name) != settings.get(name)]:
            raise UnusableState(f"the setting {changed[0]!r} has changed")
        known: dict[str, Any] = self._record.get("files", {})
        self._outdated = input_files.outdated(known)
        self.kept = {name: one for name, one in known.items() if name not in self._outdated}
        self.gone = {name: known[name] for name in self._outdated}
        if {one.get("key_types") for one in known.values()} != {one.get("key_types") for one in self.kept.values()}:
            self._start_again()  # none is left, or the types of the keys may change
        self.new = input_files.besides(self.kept)

    def _start_again(self) -> None:
        raise UnusableState(next(iter(self._outdated.values())))

    def account(self) -> str:
        """What was read, as a sentence."""
        changed = sum(name in self.gone for name in self.new)
        new, removed = len(self.new) - changed, len(self.gone) - changed
        text = f"Read {new:,} new file{'s' * (new != 1)}" + f" and {changed:,} that changed" * bool(changed)
        return (
            text
            + f", and left out {removed:,} removed" * bool(removed)
            + f"; the state had {len(self.kept) + len(self.gone):,}."
        )

    def _table(self, name: str) -> pl.DataFrame:
        return self._state.read(self._record[name])

    def _earlier_scan(self, dtypes: Mapping[str, pl.DataType]) -> EarlierScan:
        """`dtypes` has the type that each key is stored with."""
        kinds = {
            name: KeyType(
                dtypes[name], own["untyped"], pa.uuid() if own.get("uuid") else None, keep_totals=own["keep_totals"]
            )
            for name, own in self._record["key_types"].items()
        }
        return EarlierScan(kinds, [self._input_files.record(name, one["input"]) for name, one in self.kept.items()])

    @staticmethod
    def _check_key_types(scan: Scan, earlier: EarlierScan) -> None:
        for name, kind in scan.key_types.items():
            if (kind.dtype, kind.untyped) != (earlier.keys[name].dtype, earlier.keys[name].untyped):
                raise UnusableState(f"the key {name!r} has another type in a new file")

    def _entry(self, name: str, part: Part, scan: Scan) -> dict[str, Any]:
        """What the state records of a file that has just been read."""
        record = {key: one for key, one in part.input.record().items() if key != "file"}
        types = repr([(part.schema[key], key in part.untyped) for key in scan.key_types])
        return {**self._input_files.entry(name), "input": record, "key_types": types}

    def _stage(self, scan: Scan, new: Mapping[str, Any], more: Mapping[str, Any], tables: list[str]) -> None:
        """`new` has the entries of the files just read, and `more` the rest of the step's record."""
        kept = {name: one | self._input_files.entry(name) for name, one in self.kept.items()}
        kinds = {
            name: {"untyped": one.untyped, "keep_totals": one.keep_totals, "uuid": one.arrow == pa.uuid()}
            for name, one in scan.key_types.items()
        }
        self._state.stage(
            self.step, {"settings": self._settings, "files": kept | dict(new), "key_types": kinds, **more}, tables
        )
