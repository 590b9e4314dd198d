"""A working job with its data, to start from."""

from pathlib import Path

import polars as pl

from fastcred import samples
from fastcred.core.errors import FastcredError, InputError, first_line

from .result import JobResult
from .run import run

RISKS, YEARS, LAST_YEAR = 10_000, 8, 2024
JOB = """\
# Run it with: fastcred run job.toml. Paths are relative to this file.

[experience]             # from policy terms and claim payments to exposure and losses by year
policies = "policies.parquet"
claims = "payments.parquet"
risk = "policy"
start = "inception"
end = "expiry"
premium = "written"
units = "vehicles"
keep = ["zone", "use"]
claim_id = "claim"
claim_date = "loss_date"
valuation = "paid_date"
amount = "paid"
as_of = {year}-12-31
cap = 50_000
develop = "reserve"      # to ultimate, by the pattern that [reserve] finds
trend = 0.03
trend_to = {next_year}-07-01

[reserve]
data = "payments.parquet"
origin = "loss_date"
valuation = "paid_date"
value = "paid"
cumulative = false
by = "use"
grain = "year"
development_grain = "year"
as_of = {year}-12-31
method = ["mack", {{ name = "bootstrap", draws = 1000 }}, "auto"]
backtest = 1

[glm]                    # or keep a tariff fixed: load = "folder"
data = "experience"
loss = "loss"
weight = "exposure"
factors = ["zone", "use"]
family = "tweedie"

[price]
data = "experience"
risk = "policy"
period = "period"
loss = "loss"
weight = "exposure"
prior = "glm"            # rate each policy's experience against the tariff
backtest = 1             # rank the models on the last period

[renewals]
data = "renewals.csv"
key = "policy"

[caps]
up = 0.15
down = 0.15
on = "charged"           # the tariff's rate times the relativity, as the renewals have it

[guards]
rows_fall = 0.33
total_change = 0.25
on = "charged"

[output]
folder = "out"
keep = 30                # past runs, for fastcred history, diff and rollback
"""


def write_example(folder: Path) -> JobResult:
    """Write the example job and run it for two year ends in turn, so that the report shows changes."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{str(folder)!r} is not empty. Name a new folder for the example.")
    terms, payments = samples.terms_and_payments(RISKS, YEARS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for year in (LAST_YEAR - 1, LAST_YEAR):
            begun = terms.filter(pl.col("inception").dt.year() <= year)
            begun.write_parquet(folder / "policies.parquet")
            payments.filter(pl.col("paid_date").dt.year() <= year).write_parquet(folder / "payments.parquet")
            renewing = begun.filter(pl.col("inception").dt.year() == year)
            renewing.select("policy", "zone", "use", exposure="vehicles").write_csv(folder / "renewals.csv")
            (folder / "job.toml").write_text(JOB.format(year=year, next_year=year + 1), encoding="utf-8")
            result = run(folder / "job.toml")
    except OSError as error:
        raise FastcredError(f"Cannot write {str(folder)!r}: {first_line(error)}.") from error
    return result
