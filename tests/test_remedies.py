"""An error that names a remedy is followed by each of them, and the run must then work."""

import datetime as dt
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from books import AMOUNTS, HISTORY, book
from fastcred.pricing.engine.statuses import STATUSES as PRICING
from fastcred.reserving.statuses import STATUSES as RESERVING
from nightly import Night
from policies import glm, policies
from runoff import frame, payments, random_increments, reserve
from saving import ROWS as BOOK_ROWS
from saving import text, workbook
from support import LENIENT, cli, price

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
c, ZERO = pl.col, fc.Options(missing_loss="zero")
CASES = []


def case(match, call, data, arguments, *remedies):
    """A remedy changes arguments: None drops one, and `data` replaces the data."""
    CASES.append(pytest.param(match, call, data, arguments, remedies, id=match))


class File:
    """Written when a test first looks at its path."""

    def __init__(self, content, name="book.csv"):
        self.content, self.name, self.folder = content, name, None

    def __fspath__(self):
        if self.folder is None:
            self.folder = tempfile.TemporaryDirectory()
            if callable(self.content):
                self.content(Path(self.folder.name, self.name))
            else:
                raw = self.content.encode() if isinstance(self.content, str) else self.content
                Path(self.folder.name, self.name).write_bytes(raw)
        return str(Path(self.folder.name, self.name))


def read_as(file, *settings):
    return [{"data": fc.Source(file, **one)} for one in settings]


# Files
BOOK = book().with_columns(claims=(c("loss") / 60).floor())
DAYS = File(
    "policy,day,loss,exposure\n" + "".join(f"{p},0{d}/0{d + 1}/202{d},{p * d},1\n" for p in (1, 2) for d in (1, 2, 3))
)
BOTH_WAYS = File(DAYS.content + "1,13/01/2020,1,1\n" * 200 + "1,01/13/2020,0,0\n")
ORDERS = [{"date_format": "day-first"}, {"date_format": "month-first"}]
DOUBTFUL = File("policy;loss;exposure\n1;1.234;1\n1;2.345;1\n2;3.456;1\n2;5.678;1\n")
SHEETS = File(partial(workbook, first=BOOK_ROWS, second=BOOK_ROWS), "book.xlsx")
POLISH = File(text([BOOK_ROWS[0], *([f"Łódź {row[0]}", *row[1:]] for row in BOOK_ROWS[1:])]).encode("cp1250"))
NUMBERED = File("policy,exposure,loss1,loss2\n1,1,2,3\n2,1,5,9\n")
case("none shows the order", price, DAYS, {"period": "day", "grain": "year"}, *read_as(DAYS, *ORDERS))
case(
    "day and month change places", price, BOTH_WAYS, {"period": "day", "grain": "year"}, *read_as(BOTH_WAYS, ORDERS[0])
)
case("decimals or thousands", price, DOUBTFUL, {}, *read_as(DOUBTFUL, {"decimal": "."}, {"decimal": ","}))
case("Choose one with sheet", price, SHEETS, {}, *read_as(SHEETS, {"sheet": "second"}))
case("Set another encoding", price, fc.Source(POLISH, encoding="utf-8"), {}, *read_as(POLISH, {"encoding": "cp1250"}))
case("set wide", price, NUMBERED, {}, *read_as(NUMBERED, {"wide": True}))
case("give a list", price, BOOK, {"risk": "zone,policy"}, {"risk": ["zone", "policy"]})

# Rows
BLANKS = BOOK.with_columns(loss=pl.when(c("year") > 2011).then("loss"))
LEDGER = pl.concat([BOOK.with_columns(loss=0.0), BOOK.with_columns(exposure=0.0)])
UNION = LEDGER.with_columns(c("exposure").replace(0, None))
PACKED = BOOK.with_columns(year=pl.format("{}|01", "year"))
case("set missing_loss to 'zero'", price, BLANKS, {}, {"options": ZERO}, {"options": LENIENT})
case("without strict", price, BLANKS[:40], {"options": fc.Options(strict=True, max_rejected=1)}, {"options": LENIENT})
case("name the column of periods", price, LEDGER, {}, {"period": "year"})
case("with a blank weight", price, UNION, {"period": "year"}, {"options": ZERO})
case("Add the exposure", price, BOOK.with_columns(exposure=0.0), {"period": "year"}, {"data": LEDGER})
case("Or set date_format", price, PACKED, {"period": "year"}, *read_as(PACKED, {"date_format": "%Y|%m"}))
case(
    "first add up",
    glm,
    LEDGER,
    {"loss": "loss", "factors": "zone"},
    {"data": LEDGER.group_by("policy", "year", "zone").sum()},
)

# Periods in pricing
DATES, QUARTERS = (BOOK.with_columns(year=one) for one in (pl.date("year", 3, 9), pl.format("{}Q4", "year")))
trend, drift, counts = (
    partial(one, **AMOUNTS, **HISTORY) for one in (fc.hachemeister, fc.evolutionary, fc.evolutionary_counts)
)
case("Say which periods they form", price, DATES, {"period": "year"}, {"grain": "year"}, {"grain": "month"})
case("cannot be grouped by", price, BOOK, {"period": "year", "grain": "month"}, {"grain": None}, {"data": DATES})
case("cannot be split by month", price, QUARTERS, {"period": "year", "grain": "month"}, {"grain": None})
case("a year or more apart", trend, QUARTERS, {}, {"grain": "year"}, {"grain": "quarter"})
case("Name that column with period", price, DATES, {"grain": "year"}, {"period": "year"})
case(
    "A trend needs a period",
    partial(fc.hachemeister, **AMOUNTS, risk="policy"),
    BOOK,
    {},
    {"period": "year"},
    {"regressors": "x"},
)

# Statuses of portfolios
ONCE, TWICE = BOOK.filter(year=2012), BOOK.filter(c("year") < 2012)
crossed, classical = partial(fc.crossed, **AMOUNTS), partial(fc.limited_fluctuation, **AMOUNTS, risk="policy")
CELLS = BOOK.group_by("zone", "age").sum().sort("zone", "age")
ADDITIVE = CELLS.with_columns(exposure=1.0, loss=1.0 * c("zone") + 4 * c("age"))
TRIALS = pl.DataFrame({"policy": range(8), "loss": [0, 1] * 4, "exposure": 1})
case("no rows with weight", price, BOOK.with_columns(exposure=0.0, loss=0.0), {}, {"weight": None})
case("a single risk", price, BOOK.filter(policy=1), {}, {"structure": {"between": 4}})
case("one observation per risk", price, ONCE, {"loss": "claims"}, {"within": "poisson"}, {"structure": {"within": 9}})
case("negative mean", price, BOOK.with_columns(-c("loss")), {"within": "poisson"}, {"within": None})
case("amounts too large", price, BOOK.with_columns(c("loss") * 1e160), {}, {"data": BOOK})
case(
    "not in the given structure",
    price,
    BOOK.filter(zone=1),
    {"by": "zone", "structure": {"zone": [2], "within": [9]}},
    {"structure": {"zone": [1], "within": [9]}},
)
case("collinear regressors", trend, BOOK.with_columns(x=1.0), {"regressors": "x", "degree": 1}, {"regressors": None})
case("too few risks of full rank", trend, pl.concat([BOOK.filter(policy=1), ONCE]), {}, {"degree": 0})
case("no more observations than terms", trend, TWICE, {}, {"degree": 0}, {"structure": {"within": 9}})
case("too few periods", drift, ONCE, {}, {"structure": {"rho": 0.9, "within": 9}})
case("at is not after", drift, BOOK, {"at": 2015}, {"at": 2019}, {"data": BOOK.filter(c("year") < 2015)})
case(
    "no pair of periods", counts, TWICE, {"max_lag": 3}, {"max_lag": 1}, {"structure": {"autocovariance": [9, 1, 1, 1]}}
)
case(
    "not positive definite",
    counts,
    BOOK,
    {"structure": {"autocovariance": [1, 2]}},
    {"structure": {"autocovariance": [1, 0.3]}},
)
case("factors are nested", crossed, BOOK, {"factors": ["zone", "policy"]}, {"factors": "zone"})
case(
    "one observation per cell",
    crossed,
    CELLS,
    {"factors": ["zone", "age"]},
    {"interactions": False},
    {"structure": {"within": 9}},
)
case(
    "within is not positive",
    crossed,
    ADDITIVE,
    {"factors": ["zone", "age"], "interactions": False},
    {"structure": {"within": 1, "between_zone": 1, "between_age": 1}},
)
case("the mean is zero", classical, BOOK.with_columns(loss=0.0), {}, {"structure": {"standard": 100}})
case(
    "no prior of this family",
    partial(fc.bayes, **AMOUNTS, risk="policy"),
    TRIALS,
    {"model": fc.BinomialBeta()},
    {"model": fc.BinomialBeta(2, 2)},
)

# The calendar of triangles
INCREMENTS, VOLUME = random_increments(0)
PAID, RUNNING, RAW = frame(INCREMENTS, VOLUME), frame(INCREMENTS.cumsum(1), VOLUME), payments()
increments = partial(reserve, cumulative=False)
YEAR_ENDS = RUNNING.with_columns(year=pl.date("year", 12, 31))
MONTHLY = pl.DataFrame(
    [
        (origin, 100 * year + month, 10.0 * (year - origin + 1) + month)
        for origin in (2021, 2022, 2023)
        for year in range(origin, 2024)
        for month in range(1, 13)
    ],
    ["origin", "year", "paid"],
    orient="row",
)
BY_QUARTER = RAW.with_columns(
    pl.format("{}Q{}", c(one).dt.year(), c(one).dt.quarter()).alias(one) for one in ("origin", "year")
)
LAGS = RAW[:100].with_columns(
    c("origin").dt.year(), age=(c("year").dt.year() - c("origin").dt.year()) * 4 + c("year").dt.quarter()
)
SPLIT = PAID.with_columns(origin=pl.format("{}/{}", c("origin") - 1, "origin"))
STRAY = pl.concat([YEAR_ENDS, YEAR_ENDS[:1].with_columns(year=dt.date(2003, 5, 31))])
DIAGONAL = pl.DataFrame({"origin": [2021, 2022, 2023, 2024], "year": 202412, "paid": [9.0, 8, 7, 4]})
TWO_CLOSES = pl.concat([DIAGONAL, DIAGONAL.with_columns(year=202411)])
case("Say which periods they form with grain", increments, RAW, {}, {"grain": "year"}, {"grain": "quarter"})
case("is coarser than origins", increments, RAW, {"grain": "quarter", "development_grain": "year"}, {"grain": "year"})
case("in which month they end", increments, SPLIT, {}, {"year_end": 12})
case(
    "for finer development",
    increments,
    RAW.with_columns(c("origin").dt.year()),
    {"grain": "quarter"},
    {"grain": None, "development_grain": "quarter"},
)
case("Leave out year_end", increments, BY_QUARTER, {"year_end": 5}, {"year_end": None})
case(
    "Leave development_grain out, or use",
    increments,
    PAID,
    {"development_grain": "quarter"},
    {"development_grain": None},
)
case(
    "months apart",
    reserve,
    RUNNING.with_columns(age=12 * c("age") + 12),
    {"development": "age", "development_grain": "month"},
    {"development_grain": None},
)
case("name it as development", increments, PAID, {"valuation": "age"}, {"valuation": None, "development": "age"})
case("name it as valuation", increments, PAID, {"development": "year"}, {"development": None})
case("Set ages to", increments, PAID.filter(c("age") > 1), {"development": "age", "as_of": 2007}, {"ages": "from-0"})
case(
    "could count from either start",
    increments,
    PAID.with_columns(origin=pl.date(2001, c("origin") - 2000, 1)),
    {"development": "age", "grain": "year"},
    {"grain": None},
)
case(
    "long after the last origin",
    increments,
    LAGS,
    {"development": "age"},
    {"development_grain": "quarter", "as_of": 2023},
)
case("such as 2022-06-30", increments, RAW, {"grain": "year", "as_of": "2022-06-15"}, {"as_of": "2022-06-30"})
case("Set it to 2005-12-31", increments, PAID, {"as_of": "2006-06-30"}, {"as_of": "2005-12-31"})
case("first is valued at 2001-12-31", increments, PAID, {"as_of": 1999}, {"as_of": "2001-12-31"})
case(
    "Set as_of to 2007-12-31, or to 2013-12-31",
    increments,
    frame(np.nan_to_num(INCREMENTS)),
    {},
    {"as_of": "2007-12-31"},
    {"as_of": "2013-12-31"},
)
case(
    "2023-12-31 if nothing was paid since, or else 2023-10-31",
    increments,
    payments(dt.date(2023, 10, 31)),
    {"grain": "year"},
    {"as_of": "2023-12-31"},
    {"as_of": "2023-10-31"},
)
case(
    "as_of to 2007-12-31 and development_grain to 'year'",
    reserve,
    STRAY,
    {},
    {"as_of": "2007-12-31", "development_grain": "year"},
)
case("as_of to 2006-12-31", reserve, YEAR_ENDS, {"as_of": "2007-06-30"}, {"as_of": "2006-12-31"})
case(
    "volume as a table by origin",
    increments,
    BY_QUARTER.with_columns(premium=1.0),
    {"grain": "year", "volume": "premium"},
    {"volume": dict.fromkeys(range(2019, 2024), 4)},
)
case(
    "Name the earlier", increments, PAID, {"method": fc.Mack(drop=[(2006, 24)])}, {"method": fc.Mack(drop=[(2006, 12)])}
)
case(
    "set year_end",
    increments,
    RAW.with_columns(origin=(c("origin") + pl.duration(days=184)).dt.year()),
    {"as_of": 2023},
    {"year_end": 6},
)
case("development_grain='year'", reserve, MONTHLY, {"method": "separation"}, {"development_grain": "year"})
case("needs volume", increments, PAID, {"method": "benktander"}, {"volume": "premium"})
case(
    "index has no price",
    increments,
    PAID,
    {"method": fc.DeVylder(index={2007: 1})},
    {"method": fc.DeVylder(index=dict.fromkeys(range(2001, 2008), 1))},
)


# Statuses of triangles
def changed(**column):
    [(name, value)] = column.items()
    return PAID.with_columns(pl.when(origin=2002, age=1).then(value).otherwise(name).alias(name))


def volume_of_2002(amount):
    return PAID.with_columns(pl.when(origin=2002).then(amount).otherwise("premium").alias("premium"))


OWN, BY_VOLUME, MENDED = [1.8, 1.2, 1.05], {"method": "cape-cod", "volume": "premium"}, {"data": PAID}
case("unknown cells", increments, changed(paid=None), {}, {"options": ZERO}, {"method": "least-squares"})
case("no factor for an age", reserve, DIAGONAL, {}, {"method": fc.ChainLadder(factors=OWN)})
case(
    "name those with development_grain",
    reserve,
    TWO_CLOSES,
    {"method": fc.ChainLadder(factors=OWN)},
    {"development_grain": "year"},
)
case("no usable pattern", reserve, DIAGONAL, {"method": "de-vylder"}, {"method": fc.DeVylder(pattern=[4, 3, 1, 1])})
case(
    "no tail curve",
    reserve,
    frame([[1, 2, 5], [1, 2], [1]]),
    {"method": fc.Mack(tail="exponential")},
    {"method": fc.Mack(tail=1.1)},
)
case("an origin has no volume", increments, volume_of_2002(None), BY_VOLUME, MENDED)
case(
    "volume varies within an origin",
    increments,
    changed(premium=1.0),
    BY_VOLUME,
    {"volume": dict(enumerate(VOLUME, 2001))},
)
case("negative volume", increments, volume_of_2002(-1.0), BY_VOLUME, MENDED, {"method": "mack"})
case("claims on zero volume", increments, volume_of_2002(0.0), BY_VOLUME, MENDED, {"method": "mack"})
case("too few cells", reserve, frame([[1, 2], [1]]), {"method": "bootstrap"}, {"method": "chain-ladder"})
case("known cells are not connected", reserve, RUNNING.remove(age=2), {"method": "least-squares"}, {"data": RUNNING})
case(
    "a cell is not positive",
    increments,
    changed(paid=-1.0),
    {"method": "geometric-separation"},
    {"method": "separation"},
)
case(
    "the index is not positive",
    increments,
    frame([[5, -9, 1], [1, 2], [7]]),
    {"method": "separation"},
    {"method": fc.Separation(future_index="flat")},
    {"method": fc.Separation(future_index=0.02)},
)
case(
    "no convergence", increments, frame([[0, 0, 5], [0, 3], [7]]), {"method": "least-squares"}, {"method": "de-vylder"}
)
case("no finite reserve", reserve, frame([[1e290, 1e300], [1e300]]), {}, {"method": "cape-cod"})
FACTORS = pl.DataFrame({"line": "a", "development": [12], "factor": 1.5})
case(
    "not in the given pattern",
    increments,
    PAID.with_columns(line=pl.lit("b")),
    {"by": "line", "method": fc.Mack(factors=FACTORS)},
    {"method": fc.Mack(factors=FACTORS.with_columns(line=pl.lit("b")))},
)

# Tariffs
POLICIES = policies()
NEW_LEVEL, NO_AGE = POLICIES.with_columns(zone=9), POLICIES.with_columns(age=None)


def rated(rows, **arguments):
    return glm(POLICIES, numeric="age").predict(rows, **arguments)


case(
    "For a severity, weight by",
    glm,
    POLICIES,
    {"loss": "amount", "family": "gamma"},
    {"weight": "claims"},
    {"family": "tweedie"},
)
case("power is that of the Tweedie", glm, POLICIES, {"power": 1.4}, {"family": "tweedie"}, {"power": None})
case(
    "logit link is for",
    glm,
    POLICIES,
    {"loss": "renewed", "weight": "trials", "link": "logit"},
    {"family": "binomial"},
    {"link": "log"},
)
case(
    "No flat rate suits",
    glm,
    POLICIES.with_columns(-c("size")),
    {"loss": "size", "family": "normal", "link": "log"},
    {"link": "identity"},
)
case(
    "has no claims to compare",
    glm,
    POLICIES.with_columns(c("claims") * (c("zone") > 0)),
    {"base": {"zone": 0}},
    {"base": {"zone": 1}},
)
case(
    "as credibility or numeric",
    glm,
    pl.concat([POLICIES] * 40).with_row_index("id").with_columns(c("id") % 55_000),
    {"factors": "id"},
    {"factors": None, "credibility": "id"},
    {"factors": None, "numeric": "id"},
)
case("has no rate for", rated, NEW_LEVEL, {}, {"unseen": "base"}, {"unseen": "null"})
case("has no number in", rated, NO_AGE, {}, {"unseen": "null"})
case("Name the new one with into", rated, POLICIES.with_columns(rate=1), {}, {"into": "new"})

# Back-tests
case(
    "fewer diagonals",
    partial(fc.backtest_reserves, origin="origin", valuation="year", value="paid", cumulative=False),
    PAID,
    {"holdout": 7},
    {"holdout": 2},
)
case("leaves none to fit", partial(fc.backtest_premiums, **AMOUNTS, **HISTORY), BOOK, {"holdout": 8}, {"holdout": 2})


@pytest.mark.parametrize(("match", "call", "data", "arguments", "remedies"), CASES)
def test_following_the_remedy_makes_the_run_work(match, call, data, arguments, remedies):
    with pytest.raises(fc.InputError, match=match):
        call(data, **arguments)
    for remedy in remedies:
        own = {
            name: one for name, one in (arguments | remedy).items() if one is not None or name in ("weight", "factors")
        }
        result = call(own.pop("data", data), **own)
        figures = {fc.Run: ("totals", "reserve"), fc.Tariff: ("summary", "deviance")}.get(type(result))
        table, column = ("premiums", "premium") if isinstance(result, fc.Fit) else figures or (None, None)
        assert getattr(result, table)[column].null_count == 0 if table else result is not None


def test_every_status_that_fails_has_a_case():
    """`no amounts` names causes and no remedy, and is an error only beside other triangles."""
    failures = {one.text for statuses in (PRICING, RESERVING) for one in statuses.values() if one.remedy}
    assert {text for text in failures if not any(one.id in text for one in CASES)} == {"no amounts"}


def test_remedies_for_folders(tmp_path):
    BOOK.write_csv(tmp_path / "a.txt")
    with pytest.raises(fc.InputError, match="Name other files with a glob"):
        price(tmp_path)
    assert price(tmp_path / "*.txt").rows.read == BOOK.height
    BOOK.write_csv(tmp_path / "a.csv")
    BOOK.write_parquet(tmp_path / "a.parquet")
    with pytest.raises(fc.InputError, match="Choose with a glob") as error:
        price(tmp_path)
    assert price(str(error.value).split("'")[-2]).rows.read == BOOK.height


@pytest.mark.parametrize(
    ("wrong", "match", "right"),
    [
        ("--cumulative --out x.csv", "add --out-format csv", "--cumulative --out x --out-format csv"),
        ("--cumulative --out-format csv", "print with --format", "--cumulative --format csv"),
        ("", "--incremental", "--incremental"),
        ("--cumulative --draws 9", "add such a --method", "--cumulative --draws 9 --method bootstrap"),
    ],
)
def test_remedies_for_flags(tmp_path, wrong, match, right):
    RUNNING.write_csv(tmp_path / "paid.csv")
    command = ["reserve", "paid.csv", "--origin", "origin", "--valuation", "year", "--value", "paid"]
    failed, done = (cli(*command, *flags.split(), cwd=tmp_path) for flags in (wrong, right))
    assert (failed.returncode, match in failed.stderr, done.returncode) == (2, True, 0)


TARIFF, RENEWALS = {"data": "book", "loss": "claims", "weight": "exposure", "factors": "zone"}, {"data": "book"}


@pytest.mark.parametrize(
    ("wrong", "match", "right"),
    [
        ({"price": {"strict": True}}, r"Move that to \[options\]", {"options": {"strict": True}}),
        ({"price": {"period": None, "backtest": 1}}, "with period", {"price": {"backtest": 1}}),
        ({"output": {"state": "out/state"}}, "apart from it", {}),
        (
            {"caps": {"up": 0.1, "on": "charged"}},
            r"Add \[renewals\]",
            {"caps": {"up": 0.1, "on": "charged"}, "renewals": RENEWALS},
        ),
        (
            {"price": None, "glm": TARIFF, "caps": {"up": 0.1}},
            'Set on = "charged"',
            {"price": None, "glm": TARIFF, "caps": {"up": 0.1, "on": "charged"}, "renewals": RENEWALS},
        ),
    ],
)
def test_remedies_for_jobs(tmp_path, wrong, match, right):
    night = Night(tmp_path).add("1.parquet", BOOK)
    with pytest.raises(fc.InputError, match=match):
        night.plan(**wrong).run()
    assert night.plan(**right).run().rows.read == BOOK.height
