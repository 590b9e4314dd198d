"""Checking a job without running it: its file, its sources, and the columns that each step needs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from fastcred.core.arguments import column_names
from fastcred.core.errors import collect_warnings
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import Scan
from fastcred.ingest.source import Source
from fastcred.tariff.rating.terms import columns_of
from fastcred.tariff.result import Tariff

from .exports import Exports
from .job_file import OWN_TARIFF, Job, Step
from .ownership import check_owner
from .run import Log, StepLog


class _JobCheck:
    def __init__(self, job: Job) -> None:
        self._job = job

    def _data(self, sources: list[Source] | None) -> Any:
        """The sources, or for the job's own experience a frame with the columns that it will have."""
        if sources is not None:
            return sources
        own = self._job.steps["experience"].request.columns
        figures = ["period", "exposure", "claims", "loss", "excess", *["earned_premium"] * bool(own.premium)]
        return pl.DataFrame(dict.fromkeys([*own.risk, *own.keep, *map(own.in_table, figures)], 1))

    def _needs(self, sources: list[Source] | None, names: Sequence[object]) -> None:
        wanted = WantedColumns(others=[name for name in names if isinstance(name, str)])
        if wanted.names:
            Scan(self._data(sources), wanted, self._job.options)

    def _tariffs(self) -> list[Any]:
        """The settings of the job's tariff, or of its two parts."""
        fitted = {
            name: vars(self._job.steps[name].request.spec) for name in ("glm", "severity") if name in self._job.steps
        }
        own = fitted | {name: tariff.settings for name, tariff in self._job.loaded.items()}
        return [own[name] for name in ("glm", "severity") if name in own]

    def _rated(self) -> list[str]:
        return [name for settings in self._tariffs() for name in columns_of(settings)]

    def step(self, name: str, step: Step) -> None:
        given, own_prior = step.arguments, step.arguments.get("prior") == OWN_TARIFF and bool(self._tariffs())
        if name in ("rebalance", "validate"):
            amount = given.get("total") if name == "rebalance" else given.get("loss") or given.get("ratio")
            usual = self._tariffs()[-1]["loss"] or self._tariffs()[-1]["ratio"]
            other = (
                columns_of(against.settings)
                if isinstance(against := given.get("against"), Tariff)
                else [against] * (against != "last")
            )
            shown = column_names("columns", given.get("columns"))
            price = self._job.steps.get("price")
            if name == "rebalance" and price and price.arguments.get("prior") == OWN_TARIFF:
                self._needs(step.data, price.request.columns.keys)
            self._needs(
                step.data,
                [*self._rated(), amount or usual, given.get("weight") or self._tariffs()[0]["weight"], *other, *shown],
            )
        else:
            (replace(step.request, prior=None) if own_prior else step.request).open(self._data(step.data))
            self._needs(step.data, self._rated() * own_prior)

    def renewals(self, sources: list[Source] | None) -> None:
        price = self._job.steps.get("price")
        if price is None or (price.arguments.get("prior") == OWN_TARIFF and self._tariffs()):
            rated = self._rated()
        else:
            rated = price.request.prior.columns if price.request.prior else []
        self._needs(sources, [*(price.request.columns.keys if price else ()), *rated, *self._job.renewal_key])


def check_job(path: Path, lines: Log) -> list[str]:
    """Raise the first fault that can be found without reading rows, or return the steps. Nothing is written."""
    with collect_warnings() as warnings:
        log = StepLog(lines, warnings)
        with log.step("job"):
            job = Job(path.expanduser())
            check_owner(job)
            Exports(job.exports, job.folder)
        check = _JobCheck(job)
        for name, step in job.steps.items():
            with log.step(name), job.section(name):
                check.step(name, step)
        if job.renewals:
            with log.step("renewals"), job.section("renewals"):
                check.renewals(job.renewals[0])
    return [*job.steps, *["renewals"] * bool(job.renewals)]
