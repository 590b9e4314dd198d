"""The steps of a job, each from its data or from the state."""

import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import polars as pl
import pyarrow as pa

from fastcred.core.errors import InputError, collect_warnings, warn
from fastcred.core.redaction import redacted
from fastcred.core.runner import execute, request_of
from fastcred.ingest.source import Source
from fastcred.ingest.sources.files import paths_of
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.reserving.backtest import backtest_reserves
from fastcred.results import store
from fastcred.results.display import printable
from fastcred.results.loading import build_result, steps_of
from fastcred.results.totals import keys_of
from fastcred.storage.manifest import read_manifest
from fastcred.tariff.rating.claims_account import REBALANCE
from fastcred.tariff.result import Tariff

from . import rate_level
from .backtest import SEEN_BY_TARIFF, backtest_job_step
from .calls import arguments_of
from .charged import differ_from_risks, renewal_weight, with_numeric_weight
from .comparison import Comparison
from .earlier_tariff import HeldOutPeriods, refitted
from .job_file import LAST_RUN, OWN_RESERVE, OWN_TARIFF, Caps, Job, Step
from .state.folder import State, UnusableState
from .state.input_files import InputFiles
from .state.price_update import PriceUpdate, tariff_digest
from .state.reserve_update import ReserveUpdate

UNSTORED = ("data", "backtest")


def recorded(written: dict[str, Any]) -> Any:
    """Part of a job file as JSON holds it. A query's SQL may name a password, as for a linked server."""

    def without_secrets(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"query": redacted(table["query"])} if isinstance(table.get("query"), str) else table

    return json.loads(json.dumps(written, default=str), object_hook=without_secrets)


class JobRun:
    """Runs a job's steps. `steps` has their results so far."""

    def __init__(self, job: Job, state: State | None) -> None:
        self.job, self.state = job, state
        self.notes: list[str] = []
        self.steps: dict[str, Any] = dict(job.loaded)
        self.comparison = Comparison(job.folder, self.note)
        self._before_rebalance: Tariff | None = None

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
        self._tariff("glm", step, "frequency", "glm")

    def severity(self, step: Step) -> None:
        self._tariff("severity", step, "severity")

    def _tariff(self, name: str, step: Step, *stored: str) -> None:
        """With a state, a GLM starts from the last run's coefficients, which are in the first of the `stored` steps."""
        found = (self._last(one, "coefficients") for one in stored if self.state and not self.job.options.scheduler)
        last = next(filter(None, found), None)
        if self.state:
            self.note(
                f"[{name}] Reading all files{', from the last coefficients' * bool(last)}: a GLM needs every row."
            )
        request = replace(request_of(step.function, step.arguments), start=last and pl.DataFrame(last.coefficients))
        self.steps[name] = execute(request, self._data(step.data))

    def _last(self, step: str, table: str) -> Any:
        """A step's result in the last run, with just one table; or None if that cannot be had."""
        manifest = read_manifest(self.job.folder)
        with suppress(InputError):
            if manifest and (record := steps_of(manifest).get(step)):
                name = record["tables"][table]
                return build_result(record, {table: store.read(self.job.folder, [name])[1][name]})
        return None

    def multiply(self) -> None:
        """Once frequency and severity are both at hand, the job's tariff is their product."""
        if "frequency" in self.steps or not {"glm", "severity"} <= self.steps.keys():
            return
        self.steps["frequency"] = self.steps["glm"]
        with collect_warnings(silent=True) as warnings:
            self.steps["glm"] = self.steps["frequency"] * self.steps["severity"]
        for text in warnings:
            if not (REBALANCE in text and "rebalance" in self.job.steps):
                warn(text)

    def rebalance(self, step: Step) -> None:
        self._before_rebalance = self.steps["glm"]
        self.steps["glm"] = step.function(self.steps["glm"], self._data(step.data), **step.arguments)

    def validate(self, step: Step) -> None:
        arguments = step.arguments | self._against(step, "validate", "glm", "is no earlier tariff")
        self.steps["validate"] = step.function(self.steps["glm"], self._data(step.data), **arguments)

    def reserve(self, step: Step) -> None:
        arguments = step.arguments | self._against(step, "reserve", "reserve", "are no earlier reserves")
        if self.state and not (why := self._obstacle(step)):
            request = request_of(step.function, arguments)
            columns = {name: one for name, one in asdict(request.columns).items() if name != "as_of"}
            run = self._updated(ReserveUpdate, step, request, columns | {"volume": request.volume_column})
        else:
            run = self._read_all("reserve", step, arguments, why if self.state else "")
        self.steps["reserve"] = run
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

    def _against(self, step: Step, name: str, needed: str, lack: str) -> dict[str, Any]:
        """The job's last output, if a step is to be compared with that, and it has the `needed` step."""
        if step.arguments.get("against") != LAST_RUN:
            return {}
        if (manifest := read_manifest(self.job.folder)) is None or needed not in steps_of(manifest):
            self.note(f"[{name}] There {lack} to compare with.")
            return {"against": None}
        return {"against": build_result(*store.read(self.job.folder))}

    def price(self, step: Step) -> None:
        uses_own_tariff = step.arguments.get("prior") == OWN_TARIFF and "glm" in self.steps
        arguments = step.arguments | {"prior": self._prior()} if uses_own_tariff else step.arguments
        arguments = arguments | {"previous": self._last("price", "structure")} if step.model == "auto" else arguments
        unplaced = step.request.statistic is HISTORIES and step.request.columns.period is None
        why = (
            self._obstacle(step)
            or "the tariff is fitted anew" * uses_own_tariff
            or "without a period no rows are kept" * unplaced
        )
        if self.state and not why:
            written = {name: one for name, one in self.job.written["price"].items() if name not in UNSTORED}
            tariff = {} if isinstance(prior := arguments.get("prior"), str | None) else {"prior": tariff_digest(prior)}
            settings = {**written, "model": step.model, **tariff}
            with self.comparison.reading_ahead("price", self.job.options):
                fit = self._updated(PriceUpdate, step, request_of(step.function, arguments), settings)
        else:
            fit = self._read_all("price", step, arguments, why)
        self.steps["price"] = self.comparison.price(fit, Caps() if self.job.caps.on == "charged" else self.job.caps)
        if "rebalance" in self.job.steps:
            self._meet_target(uses_own_tariff)
        if step.backtest:
            self._backtest_price(step, arguments, uses_own_tariff)

    def _backtest_price(self, step: Step, arguments: dict[str, Any], uses_own_tariff: bool) -> None:
        """The job's own tariff is fitted again without the periods that are held out."""
        data = self._data(step.data)
        fitted: list[str] = [name for name in ("glm", "severity") if name in self.job.steps]
        undated: list[str] = []

        def backtest() -> Any:
            prior = {}
            if uses_own_tariff and fitted:
                request = request_of(step.function, arguments)
                held_out = HeldOutPeriods(data, request.columns, request.prior, step.backtest, self.job.options)
                parts = {"glm": self.steps.get("frequency") or self._before_rebalance or self.steps["glm"]}
                if "severity" in self.steps:
                    parts["severity"] = self.steps["severity"]
                steps = {name: (self.job.steps[name].request, self._data(self.job.steps[name].data)) for name in fitted}
                prior["prior"], without_periods = refitted(parts, steps, held_out)
                undated.extend(without_periods)
            return backtest_job_step(data, step.model, arguments | prior, step.backtest)

        warnings = self._backtest("price", backtest)
        if "price_backtest" not in self.steps:
            return
        for name in undated:
            warn(
                f"The data of [{name}] have no column {arguments['period']!r} with the periods of [price], so the "
                "back-test uses that fit as it is. If it has seen the periods that are held out, the errors are too "
                "small. Add that column to its data."
            )
        if SEEN_BY_TARIFF in warnings and not undated:
            warn(SEEN_BY_TARIFF)

    def _prior(self) -> Any:
        """The job's own tariff, as [price] rates the experience against it."""
        if self._before_rebalance is None:
            return self.steps["glm"]
        return rate_level.prior_for_experience(self.job.steps["rebalance"], self._before_rebalance, self.steps["glm"])

    def _meet_target(self, uses_own_tariff: bool) -> None:
        step = self.job.steps["rebalance"]
        if uses_own_tariff:
            fit = rate_level.at_target(self.steps["price"], self.steps["glm"], step, self._data(step.data))
            self.steps["price"] = fit
        elif self.job.renewals:
            warn(
                "The renewals are not charged the target of [rebalance], since [price] scores them without the job's "
                'tariff. Set prior = "glm" in [price], or build the tariff in a job of its own.'
            )

    def _obstacle(self, step: Step) -> str:
        """Why the state cannot stand in for a step's data, if it cannot."""
        obstacles = {
            "a cluster keeps no state": self.job.options.scheduler,
            "the experience is worked out anew": step.data is None,
            "a query does not say which rows are new": not all(map(paths_of, step.data or ())),
        }
        return next((why for why, holds in obstacles.items() if holds), "")

    def _updated(
        self, kind: type[PriceUpdate | ReserveUpdate], step: Step, request: Any, settings: dict[str, Any]
    ) -> Any:
        """A step's result from the state, which depends on these settings. If it cannot serve, it is built again."""
        assert self.state is not None
        settings = recorded(settings | {name: getattr(self.job.options, name) for name in ("missing_loss", "strict")})
        input_files = InputFiles(step.data or [], self.job.home)
        try:
            result = (update := kind(self.state, input_files, settings, earlier=True)).run(request)
            self.note(f"[{kind.step}] {update.account()}")
            return result
        except UnusableState as reason:
            self.note(f"[{kind.step}] Reading all files: {reason}.")
        return kind(self.state, input_files, settings, earlier=False).run(request)

    def _backtest(self, name: str, call: Callable[[], Any]) -> list[str]:
        """Run a back-test, whose failure does not stop the job.

        Its warnings are returned and not given, as those about the data have been given already.
        """
        try:
            with collect_warnings(silent=True) as warnings:
                self.steps[f"{name}_backtest"] = call()
        except InputError as error:
            warn(f"There is no back-test of [{name}]. {error}")
        return warnings

    def renewals(self) -> dict[str, pa.Table]:
        if self.job.renewals is None:
            return {}
        job, model = self.job, self.steps.get("price") or self.steps["glm"]
        rows = model.predict(data := self._data(self.job.renewals[0]), **self.job.renewals[1])
        weight = renewal_weight(job.written, model, self.steps.get("glm"), rows.column_names)
        if "charged" in (job.caps.on, job.guards.on):
            rows = with_numeric_weight(rows, data, weight)
            caps = job.caps if job.caps.on == "charged" else Caps()
            rows = self.comparison.charged(rows, model, job.renewal_key, caps, weight)
            if caps and "rebalance" in job.steps:
                rate_level.warn_if_caps_miss_target(pl.DataFrame(rows), weight)
        else:
            # Nothing depends on this total but the report and the console, so weights that are no numbers stop nothing.
            with suppress(InputError):
                rows_with_weights = with_numeric_weight(rows, data, weight)
                self.comparison.mean_charged(rows_with_weights, weight)
        self.comparison.keep_renewals()
        return {"renewals": rows}

    def warn_of_unwatched_rates(self, renewals: pa.Table | None) -> None:
        """Warn that caps and guards by default see only [price], which with a prior is a relativity."""
        job, fit = self.job, self.steps.get("price")
        has_totals = fit or job.renewals or "reserve" in self.steps
        if job.guards.total_change is not None and "glm" in self.steps and not has_totals:
            warn(
                "total_change in [guards] has no total to watch in this job, so any change in the tariff passes. Add "
                '[renewals] with the rows to rate, and set on = "charged" in [guards].'
            )
        watching = {"caps": bool(job.caps), "guards": job.guards.total_change is not None}
        sections = [f"[{name}]" for name, used in watching.items() if used and getattr(job, name).on is None]
        if sections and (fit.settings["prior"] is not None if fit else job.renewals):
            warn(
                f"A change in the {'prior ' * bool(fit)}rates passes {' and '.join(sections)} unseen"
                f'{", as only the relativity is compared" * bool(fit)}. Set on = "charged" there for the premium that '
                'the renewal rows are charged, or on = "relativity" to leave it so.'
            )
        elif sections and renewals is not None and self._have_own_premiums(renewals):
            warn(
                "Each renewal row's premium depends on its own period, weight or other columns. Only the risks' "
                f'premiums are compared in {" and ".join(sections)}, so a row may move further. Set on = "charged" '
                'there to compare the rows, or on = "relativity" to go on comparing the risks.'
            )

    def _have_own_premiums(self, renewals: pa.Table) -> bool:
        """Whether the renewal rows, before any caps of their own, are charged other than their risks' premiums."""
        rows, caps, fit = pl.DataFrame(renewals), self.job.caps, self.steps["price"]
        rows = rows[:, :-1] if caps and caps.on == "charged" else rows
        return differ_from_risks(rows, pl.DataFrame(fit.premiums), keys_of(fit.settings))
