"""Errors of files, pricing models and tariffs."""

from functools import partial

import polars as pl

import fastcred as fc
from books import AMOUNTS, HISTORY, book
from policies import glm, policies
from saving import ROWS as BOOK_ROWS
from saving import text, workbook
from support import LENIENT, price

from . import ZERO, File, c, case, read_as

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
case("leaves none to fit", partial(fc.backtest_premiums, **AMOUNTS, **HISTORY), BOOK, {"holdout": 8}, {"holdout": 2})
