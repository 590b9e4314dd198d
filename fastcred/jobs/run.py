"""One job, from its file to its folder."""

import datetime as dt
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..calls import public
from ..errors import InputError, listening, warn
from ..results import store
from ..results.display import printable
from ..results.folder import REPORT, locked
from . import state as states
from .arrivals import Arrivals
from .backtest import of_step
from .comparison import Comparison
from .file import OWN_TARIFF, Caps, Job, Step
from .result import JobResult
from .state import Damaged, State
from .update import MERGING, Update, digest

UNSTORED = ("data", "backtest")


class _Night:
    def __init__(self, job: Job, state: State | None) -> None:
        self.job, self.state = job, state
        self.notes: list[str] = []
        self.steps: dict[str, Any] = {"glm": job.tariff} if job.tariff else {}
        self.comparison = Comparison(job.folder, self.note)

    def note(self, text: str) -> None:
        self.notes.append(text)
        if self.job.options.progress:
            print(printable(text), file=sys.stderr)

    def _whole(self, name: str, step: Step, arguments: dict[str, Any], why: str) -> Any:
        if self.state:
            self.note(f"[{name}] Reading all files: {why}.")
        return step.function(step.data, **arguments)

    def glm(self, step: Step) -> None:
        self.steps["glm"] = self._whole("glm", step, step.arguments, "a GLM cannot be updated exactly")

    def reserve(self, step: Step) -> None:
        why = "the valuation date places every row, so triangles cannot be updated exactly"
        self.steps["reserve"] = run = self._whole("reserve", step, step.arguments, why)
        self.comparison.reserve(run)
        if step.backtest:
            several = len(run.settings["method"]) > 1
            arguments = {**step.arguments, "method": step.arguments["method"] if several else None}
            self._backtest(
                "reserve", lambda: public("backtest_reserves")(step.data, **arguments, holdout=step.backtest)
            )

    def price(self, step: Step) -> None:
        refitted = step.arguments.get("prior") == OWN_TARIFF and "glm" in self.steps
        arguments = step.arguments | {"prior": self.steps["glm"]} if refitted else step.arguments
        if self.state and step.model in MERGING and not (refitted or self.job.options.scheduler):
            fit = self._updated(step, self.state)
        else:
            why = "the tariff is fitted anew" if refitted else f"the {step.model} model cannot be updated exactly"
            why = "a cluster keeps no state" if self.job.options.scheduler else why
            fit = self._whole("price", step, arguments, why)
        self.steps["price"] = self.comparison.price(fit, Caps() if self.job.caps.on == "charged" else self.job.caps)
        if step.backtest:
            self._backtest("price", lambda: of_step(step.data, step.model, arguments, step.backtest))

    def _updated(self, step: Step, state: State) -> Any:
        written = {name: one for name, one in self.job.written["price"].items() if name not in UNSTORED}
        options = {name: getattr(self.job.options, name) for name in ("missing_loss", "strict")}
        tariff = {} if isinstance(prior := step.arguments.get("prior"), str | None) else {"prior": digest(prior)}
        settings = json.loads(json.dumps({**written, "model": step.model, **options, **tariff}, default=str))
        arrivals = Arrivals(step.data, self.job.home)
        try:
            update = Update(state, arrivals, settings, earlier=True)
            fit = step.function(update, **step.arguments)
            count = len(update.new)
            self.note(f"[price] Read {count:,} new file{'s' * (count != 1)}; the state had {update.files_before:,}.")
            return fit
        except Damaged as reason:
            self.note(f"[price] Reading all files: {reason}.")
        return step.function(Update(state, arrivals, settings, earlier=False), **step.arguments)

    def _backtest(self, name: str, call: Any) -> None:
        """The night's figures stand without it. Its warnings about the data have been given already."""
        try:
            with listening(silent=True):
                self.steps[f"{name}_backtest"] = call()
        except InputError as error:
            warn(f"There is no back-test of [{name}]. {error}")

    def renewals(self) -> dict[str, pa.Table]:
        if self.job.renewals is None:
            return {}
        job, model = self.job, self.steps.get("price") or self.steps["glm"]
        rows = model.predict(self.job.renewals[0], **self.job.renewals[1])
        if "charged" in (job.caps.on, job.guards.on):
            rows = self.comparison.charged(
                rows, model, job.renewal_key, job.caps if job.caps.on == "charged" else Caps()
            )
        return {"renewals": rows}

    def warn_of_unwatched_rates(self) -> None:
        """By default caps and guards look at [price] alone, which with a prior is a relativity."""
        job, fit = self.job, self.steps.get("price")
        watching = {"caps": bool(job.caps), "guards": job.guards.total_change is not None}
        sections = [f"[{name}]" for name, used in watching.items() if used and getattr(job, name).on is None]
        if sections and (fit.settings["prior"] is not None if fit else job.renewals):
            warn(
                f"A change in the {'prior ' * bool(fit)}rates passes {' and '.join(sections)} unseen"
                f'{", as only the relativity is compared" * bool(fit)}. Set on = "charged" there for the premium that '
                'the renewal rows are charged, or on = "relativity" to leave it so.'
            )


def _write_report(folder: Path) -> None:
    from ..report.page import render

    (folder / REPORT).write_bytes(render(folder))


def run(job: str | os.PathLike[str], *, force: bool = False) -> JobResult:
    """Do all that a job file says, and write its folder. If anything fails, the last output and state stand.

    force: go on though a guard would stop the run.
    """
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"job takes the path of a job file, not {job!r:.60}.")
    with listening() as heard:
        own = Job(Path(job).expanduser())
        with states.opened(own.state, own.folder) if own.state else locked(own.path) as state:
            night = _Night(own, state if isinstance(state, State) else None)
            for name, step in own.steps.items():
                getattr(night, name)(step)
                night.comparison.rows(name, night.steps[name])
            night.warn_of_unwatched_rates()
            renewals = night.renewals()
            night.comparison.guard(own.guards, force)
            tables = renewals | {name: one.to_arrow() for name, one in night.comparison.tables.items()}
            record = {
                "file": str(own.path.absolute()),
                "time": dt.datetime.now().astimezone().isoformat(timespec="seconds"),
                "written": json.loads(json.dumps(own.written, default=str)),
                "state": night.state and night.state.id,
                "caps": asdict(own.caps),
                "totals": night.comparison.totals,
                "notes": night.notes,
                "warnings": heard,
            }
            result = JobResult._of(night.steps, tables, record)
            store.write(own.folder, result._tables, result._record(), own.format, _write_report if own.report else None)
    return result
