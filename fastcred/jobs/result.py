"""The result of a job: those of its steps in one flat set of tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fastcred.results.display import cell
from fastcred.results.loading import build_result
from fastcred.results.result import Result
from fastcred.storage.lazy import LazyTables, table_source

if TYPE_CHECKING:
    from fastcred.earning.result import Experience
    from fastcred.pricing.engine.fit import Fit
    from fastcred.reserving.backtest import ReserveBacktest
    from fastcred.reserving.run import Run
    from fastcred.tariff.result import Tariff
    from fastcred.tariff.review.validation import TariffValidation

    from .backtest import PremiumBacktest

MAIN_STEPS = ("price", "reserve", "glm", "experience")
STEPS = (*MAIN_STEPS, "frequency", "severity", "validate", "price_backtest", "reserve_backtest")
OWN = ("renewals", "premium_changes", "premium_movers", "structure_changes", "reserve_changes", "reserve_movers")
MOST_SHEET_NAME = 31  # characters, in a workbook


@dataclass(frozen=True, eq=False, repr=False)
class JobResult(Result):
    """What a job wrote. Each step's own tables and methods are at hand here too, such as `premiums` or `totals`.

    `renewals`, `premium_changes`, `premium_movers`, `structure_changes`, `reserve_changes` and `reserve_movers` are
    tables, or None where the job has no such thing or no earlier run to compare with.
    """

    _kind = "job"

    @staticmethod
    def _of(steps: Mapping[str, Result], own: Mapping[str, pa.Table], job: Mapping[str, Any]) -> "JobResult":
        """Join the steps' results. A main step's table keeps its name unless an earlier one has it."""
        tables: dict[str, Any] = {}
        records = {}
        for step in (step for step in STEPS if step in steps):
            result = steps[step]
            names = {
                name: f"{step}_{name}" if name in tables or step not in MAIN_STEPS else name for name in result._tables
            }
            for place, name in enumerate(names):
                if len(names[name]) > MOST_SHEET_NAME and name.startswith("assumptions_"):
                    names[name] = f"assumptions_{step}_{place}"
            tables |= {stored: table_source(result._tables, name) for name, stored in names.items()}
            records[step] = {**result._record(), "tables": names}
        first = steps[next(iter(records))]
        inputs = list({repr(one): one for step in records for one in steps[step].inputs}.values())
        skipped = list({one["file"]: one for step in records for one in steps[step].skipped}.values())
        settings = {**first.settings, "job": {**job, "steps": records}}
        return JobResult(LazyTables(tables | dict(own)), first.rows, settings, inputs, skipped)

    def _step(self, name: str) -> Any:
        if (record := self.settings["job"]["steps"].get(name)) is None:
            return None
        tables = {own: table_source(self._tables, stored) for own, stored in record["tables"].items()}
        return build_result(record, LazyTables(tables))

    def _table_names(self) -> list[str]:
        steps = self.settings["job"]["steps"]
        named = [steps[step]["tables"].get(name, name) for step in steps for name in self._step(step)._table_names()]
        return [*named, *(name for name in OWN if name in self._tables)]

    @property
    def price(self) -> "Fit | None":
        return self._step("price")  # type: ignore[no-any-return]

    @property
    def glm(self) -> "Tariff | None":
        return self._step("glm")  # type: ignore[no-any-return]

    @property
    def frequency(self) -> "Tariff | None":
        """With [severity], `glm` is a product. This is its first part, as it was fitted."""
        return self._step("frequency")  # type: ignore[no-any-return]

    @property
    def severity(self) -> "Tariff | None":
        return self._step("severity")  # type: ignore[no-any-return]

    @property
    def validation(self) -> "TariffValidation | None":
        return self._step("validate")  # type: ignore[no-any-return]

    @property
    def reserve(self) -> "Run | None":
        return self._step("reserve")  # type: ignore[no-any-return]

    @property
    def experience(self) -> "Experience | None":
        return self._step("experience")  # type: ignore[no-any-return]

    @property
    def price_backtest(self) -> "PremiumBacktest | None":
        return self._step("price_backtest")  # type: ignore[no-any-return]

    @property
    def reserve_backtest(self) -> "ReserveBacktest | None":
        return self._step("reserve_backtest")  # type: ignore[no-any-return]

    @property
    def notes(self) -> list[str]:
        """What was read and why, and what could not be compared."""
        return list(self.settings["job"]["notes"])

    def __getattr__(self, name: str) -> Any:
        if name in OWN:
            return self._tables.get(name)
        for step in () if name.startswith("_") or name == "settings" else map(self._step, MAIN_STEPS):
            if hasattr(type(step), name):
                return getattr(step, name)
        raise AttributeError(f"No step of this job has {name!r}.")

    def __dir__(self) -> list[str]:
        steps = (type(step) for step in map(self._step, MAIN_STEPS) if step is not None)
        return sorted({*super().__dir__(), *OWN, *(name for step in steps for name in dir(step) if name[0] != "_")})

    def __repr__(self) -> str:
        parts = []
        for name in self.settings["job"]["steps"]:
            text = str(self._step(name))
            if not name.endswith("_backtest") and name != "validate":
                text = text.partition("\n\n")[0]  # the heading, with the rows and the statuses
            parts.append(f"[{name}] {text}")
        if self.renewals is not None:
            parts.append(f"[renewals] {self.renewals.num_rows:,} rows scored")
        moved = [total_line(one) for one in self.settings["job"]["totals"] if one["current"] is not None]
        return "\n\n".join([*parts, "\n".join(moved)]).rstrip()


def total_line(total: Mapping[str, Any]) -> str:
    old, new = total["previous"], total["current"]
    line = f"{total['name']}: {cell(new)}" + (f", from {cell(old)} ({(new - old) / abs(old):+z.2%})" if old else "")
    if count := total.get("doubtful_triangles"):
        line += f"; {cell(total['doubtful_reserve'])} of it from {count:,} doubtful triangle{'s' * (count != 1)}"
    return line
