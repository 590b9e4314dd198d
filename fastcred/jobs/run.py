"""One job, from its file to its folder."""

import datetime as dt
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa

from fastcred.core.errors import InputError, collect_warnings, warn
from fastcred.core.redaction import redacted
from fastcred.core.runner import request_of
from fastcred.ingest.source import Source
from fastcred.ingest.sources.files import paths_of
from fastcred.reserving.backtest import backtest_reserves
from fastcred.results import store
from fastcred.results.display import printable
from fastcred.results.folder import REPORT
from fastcred.storage.disk import locked
from fastcred.results.loading import build_result, steps_of
from fastcred.storage.manifest import read_manifest

from . import state as states
from .backtest import backtest_job_step
from .calls import arguments_of
from .comparison import Comparison
from .input_files import InputFiles
from .job_file import LAST_RUN, OWN_RESERVE, OWN_TARIFF, Caps, Job, Step
from .result import JobResult
from .state import State, UnusableState
from .update import StateUpdate, tariff_digest

UNSTORED = ("data", "backtest")


def _recorded(written: dict[str, Any]) -> Any:
    """Part of a job file as JSON holds it. A query's SQL may name a password, as for a linked server."""

    def without_secrets(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"query": redacted(table["query"])} if isinstance(table.get("query"), str) else table

    return json.loads(json.dumps(written, default=str), object_hook=without_secrets)


class _JobRun:
    def __init__(self, job: Job, state: State | None) -> None:
        self.job, self.state = job, state
        self.notes: list[str] = []
        self.steps: dict[str, Any] = {"glm": job.tariff} if job.tariff else {}
        self.comparison = Comparison(job.folder, self.note)

    def note(self, text: str) -> None:
        self.notes.append(text)
        if self.job.options.progress:
            print(printable(text), file=sys.stderr)

    def _read_all(self, name: str, step: Step, arguments: dict[str, Any], why: str) -> Any:
        if self.state:
            self.note(f"[{name}] Reading all files: {why}.")
        return step.function(self._data(step.data), **arguments)

    def _data(self, sources: list[Source] | None) -> Any:
        return self.steps["experience"] if sources is None else sources

    def order(self) -> list[str]:
        """The steps in the order that they run. Experience waits for the reserves if it is developed by them."""
        first = self.job.steps.get("experience")
        waits = first is not None and first.arguments.get("develop") == OWN_RESERVE
        return sorted(self.job.steps, key=lambda name: not (waits and name == OWN_RESERVE))

    def experience(self, step: Step) -> None:
        own = {"develop": self.steps[OWN_RESERVE]} if step.arguments.get("develop") == OWN_RESERVE else {}
        self.steps["experience"] = self._read_all(
            "experience", step, step.arguments | own, "any row may change a period"
        )

    def glm(self, step: Step) -> None:
        self.steps["glm"] = self._read_all("glm", step, step.arguments, "a GLM cannot be updated exactly")

    def reserve(self, step: Step) -> None:
        why = "the valuation date places every row, so triangles cannot be updated exactly"
        self.steps["reserve"] = run = self._read_all("reserve", step, step.arguments | self._against(step), why)
        self.comparison.reserve(run)
        if step.backtest:
            several = len(run.settings["method"]) > 1
            arguments = {
                name: one
                for name, one in step.arguments.items()
                if name in (*arguments_of(backtest_reserves), "options")
            }
            arguments["method"] = step.arguments["method"] if several else None
            self._backtest(
                "reserve", lambda: backtest_reserves(self._data(step.data), **arguments, holdout=step.backtest)
            )

    def _against(self, step: Step) -> dict[str, Any]:
        """The job's last output, if the reserves are to be compared with that and it has any."""
        if step.arguments.get("against") != LAST_RUN:
            return {}
        if (manifest := read_manifest(self.job.folder)) is None or "reserve" not in steps_of(manifest):
            self.note("[reserve] There are no earlier reserves to compare with.")
            return {"against": None}
        return {"against": build_result(*store.read(self.job.folder))}

    def price(self, step: Step) -> None:
        refitted = step.arguments.get("prior") == OWN_TARIFF and "glm" in self.steps
        arguments = step.arguments | {"prior": self.steps["glm"]} if refitted else step.arguments
        obstacles = {
            "a cluster keeps no state": self.job.options.scheduler,
            "the tariff is fitted anew": refitted,
            f"the {step.model} model cannot be updated exactly": not step.mergeable,
            "the experience is worked out anew": step.data is None,
            "a query does not say which rows are new": not all(map(paths_of, step.data or ())),
        }
        why = next((why for why, holds in obstacles.items() if holds), "")
        fit = (
            self._updated(step, self.state) if self.state and not why else self._read_all("price", step, arguments, why)
        )
        self.steps["price"] = self.comparison.price(fit, Caps() if self.job.caps.on == "charged" else self.job.caps)
        if step.backtest:
            self._backtest(
                "price", lambda: backtest_job_step(self._data(step.data), step.model, arguments, step.backtest)
            )

    def _updated(self, step: Step, state: State) -> Any:
        written = {name: one for name, one in self.job.written["price"].items() if name not in UNSTORED}
        options = {name: getattr(self.job.options, name) for name in ("missing_loss", "strict")}
        tariff = {} if isinstance(prior := step.arguments.get("prior"), str | None) else {"prior": tariff_digest(prior)}
        settings = _recorded({**written, "model": step.model, **options, **tariff})
        input_files, request = InputFiles(step.data or [], self.job.home), request_of(step.function, step.arguments)
        try:
            update = StateUpdate(state, input_files, settings, earlier=True)
            fit = update.price(request)
            count = len(update.new)
            self.note(f"[price] Read {count:,} new file{'s' * (count != 1)}; the state had {update.files_before:,}.")
            return fit
        except UnusableState as reason:
            self.note(f"[price] Reading all files: {reason}.")
        return StateUpdate(state, input_files, settings, earlier=False).price(request)

    def _backtest(self, name: str, call: Any) -> None:
        """Run a back-test, whose failure does not stop the job. Its warnings about the data have been given already."""
        try:
            with collect_warnings(silent=True):
                self.steps[f"{name}_backtest"] = call()
        except InputError as error:
            warn(f"There is no back-test of [{name}]. {error}")

    def renewals(self) -> dict[str, pa.Table]:
        if self.job.renewals is None:
            return {}
        job, model = self.job, self.steps.get("price") or self.steps["glm"]
        rows = model.predict(self._data(self.job.renewals[0]), **self.job.renewals[1])
        if "charged" in (job.caps.on, job.guards.on):
            rows = self.comparison.charged(
                rows, model, job.renewal_key, job.caps if job.caps.on == "charged" else Caps()
            )
        return {"renewals": rows}

    def warn_of_unwatched_rates(self) -> None:
        """Warn that caps and guards by default see only [price], which with a prior is a relativity."""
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
    from fastcred.report.page import render

    (folder / REPORT).write_bytes(render(folder))


def run(job: str | os.PathLike[str], *, force: bool = False) -> JobResult:
    """Do all that a job file says, and write its folder. If anything fails, the last output and state stand.

    Parameters
    ----------
    force
        Go on though a guard would stop the run.

    Examples
    --------
    >>> pl.DataFrame({"a": [*"xxyy"], "b": [1, 2, 5, 7]}).write_csv("book.csv")
    >>> _ = Path("job.toml").write_text("price = {data = 'book.csv', risk = 'a', loss = 'b'}\\noutput.folder = 'out'")
    >>> fc.run("job.toml").premiums.num_rows
    2
    """
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"job takes the path of a job file, not {job!r:.60}.")
    with collect_warnings() as collected:
        own = Job(Path(job).expanduser())
        with states.open_state(own.state, own.folder) if own.state else locked(own.path) as state:
            job_run = _JobRun(own, state if isinstance(state, State) else None)
            for name in job_run.order():
                getattr(job_run, name)(own.steps[name])
                job_run.comparison.rows(name, job_run.steps[name])
            job_run.warn_of_unwatched_rates()
            renewals = job_run.renewals()
            job_run.comparison.guard(own.guards, force)
            tables = renewals | {name: one.to_arrow() for name, one in job_run.comparison.tables.items()}
            record = {
                "file": str(own.path.absolute()),
                "time": dt.datetime.now().astimezone().isoformat(timespec="seconds"),
                "written": _recorded(own.written),
                "state": job_run.state and job_run.state.id,
                "caps": asdict(own.caps),
                "totals": job_run.comparison.totals,
                "notes": job_run.notes,
                "warnings": collected,
            }
            result = JobResult._of(job_run.steps, tables, record)
            store.write(own.folder, result._tables, result._record(), own.format, _write_report if own.report else None)
            if own.pack:
                job_run.steps["reserve"].pack(own.pack)
    return result
