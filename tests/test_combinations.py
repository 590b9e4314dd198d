"""Faults hide where features meet. Every pair of options occurs here, and each run is held to identities.

A new option joins RESERVING or PRICING.
"""

from dataclasses import fields

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from fastcred.reserving.methods.registry import METHODS
from nightly import Night, same
from pairs import all_pairs, label, pairs_in
from runoff import TABLES
from support import close, values

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")

RESERVING = {
    "method": [name for name in METHODS if name != "selection"],
    "basis": ["paid", "incurred"],
    "grain": ["year", "quarter", "years by quarter"],
    "part_year": ["none", "whole", "earned"],
    "tail": ["none", "factor", "exponential", "inverse-power"],
    "selection": ["none", "blend", "override"],
    "discount": ["none", "rate", "curve"],
    "by": ["none", "line"],
}
POOLING = ("auto", "credibility-chain-ladder")
DISCOUNTS = {"none": None, "rate": 0.04, "curve": {1: 0.02, 10: 0.05}}
MONTHS = {"year": (12, 12), "quarter": (3, 3), "years by quarter": (12, 3)}  # of an origin and of an age


def takes(method, option):
    return option in {field.name for field in fields(METHODS[method])}


def can_reserve(options):
    if options["tail"] != "none" and not takes(options["method"], "tail"):
        return False
    if "separation" in options["method"] and options["grain"] == "years by quarter":
        return False
    return not (options["grain"] == "quarter" and options["part_year"] != "none")


def claims(options):
    """Running totals of two lines, whose growth slows with age."""
    origin_months, age_months = MONTHS[options["grain"]]
    last_month = 6 * origin_months
    if options["part_year"] != "none":
        last_month -= 6
    random = np.random.default_rng(0)
    rows = []
    for line in ("fire", "motor"):
        for start in range(0, last_month, origin_months):
            premium = random.uniform(900, 1100)
            paid = incurred = 0.0
            count = 100.0
            for end in reversed(range(last_month, start, -age_months)):
                age = (end - start) / origin_months
                speed = 0.55**age * min(age, 1) ** 2 * age_months / origin_months
                paid += premium * speed * random.gamma(60, 0.7 / 60)
                incurred = max(incurred, paid) + premium * speed * random.gamma(30, 0.6 / 30)
                count += random.poisson(20 * speed**2)
                origin, valuation = np.datetime64("2018-01") + start, np.datetime64("2018-01") + end - 1
                rows.append((line, f"{origin}-01", str(valuation), paid, incurred, count, premium))
    columns = ["line", "origin", "month", "paid", "incurred", "claims", "premium"]
    data = pl.DataFrame(rows, columns, orient="row").with_columns(pl.col("origin").str.to_date())
    if options["by"] == "none":
        return data.filter(line="fire")
    return data


def method_of(options):
    arguments = {"on": options["basis"]}
    if options["tail"] != "none":
        arguments["tail"] = {"factor": 1.1}.get(options["tail"], options["tail"])
    if options["method"] == "bootstrap":
        arguments["draws"] = 40
    return METHODS[options["method"]](**arguments)


def chosen_of(options, data, line="line", origin="origin"):
    """The method, or a selection that has it."""
    method = method_of(options)
    if options["selection"] == "none":
        return method
    overrides = None
    if options["selection"] == "override":
        overrides = pl.DataFrame(
            {line: ["fire"], origin: [data[origin].max()], "ultimate": [900.0], "reason": ["hail"]}
        )
        if options["by"] == "none":
            overrides = overrides.drop(line)
    methods = {"own": method, "other": fc.CapeCod(tail="exponential")}
    return fc.Selection(methods=methods, weights={"own": 0.7, "other": 0.3}, overrides=overrides)


def reserve(options, data, method, line="line", origin="origin", valuation="month"):
    grain, _, development_grain = options["grain"].replace("years", "year").partition(" by ")
    return fc.reserve(
        data,
        origin=origin,
        valuation=valuation,
        value="paid",
        incurred="incurred",
        count="claims",
        volume="premium",
        cumulative=True,
        by=line if options["by"] == "line" else None,
        grain=grain,
        development_grain=development_grain or grain,
        method=method,
        part_origin="earned" if options["part_year"] == "earned" else "whole",
        discount=DISCOUNTS[options["discount"]],
        risk_adjustment=0.75,
    )


def sums(table, column, by):
    frame = pl.DataFrame(table)
    if not by:
        return [frame[column].sum()]
    return frame.group_by(by, maintain_order=True).agg(pl.col(column).sum())[column]


def same_figures(ours, theirs, columns=None):
    """The tables have the same figures, under whatever names."""
    if columns is not None:
        ours, theirs = ours.select(columns), theirs.select(columns)
    same(ours.rename_columns(theirs.column_names), theirs)


def money_columns(table):
    names = (
        "ultimate",
        "reserve",
        "discounted_reserve",
        "std_error",
        "risk_adjustment",
        "payment",
        "discounted_payment",
    )
    return [name for name in names if name in table.column_names]


@pytest.mark.parametrize("options", all_pairs(RESERVING, can_reserve), ids=label)
def test_reserving(options, tmp_path):
    data = claims(options)
    run = reserve(options, data, chosen_of(options, data))
    by = run.settings["by"]
    reserves = values(run.totals, "reserve")
    assert np.isfinite(reserves).all()

    # The parts add up.
    close(sums(run.reserves, "reserve", by), reserves)
    close(sums(run.cash_flows, "payment", by), reserves)
    close(sums(pl.DataFrame(run.cells).filter(status="future"), "increment", by), reserves)
    close(values(run.totals, "case") + values(run.totals, "ibnr"), reserves)
    if options["discount"] != "none":
        discounted = values(run.totals, "discounted_reserve")
        close(sums(run.cash_flows, "discounted_payment", by), discounted)
        close(sums(run.reserves, "discounted_reserve", by), discounted)

    # A total of one triangle is that triangle.
    same_figures(run.aggregate(by), run.totals, money_columns(run.totals))

    # A selection of one method is that method, and a weight of zero changes nothing.
    methods = {"unused": fc.ChainLadder(tail="inverse-power"), "only": chosen_of(options, data)}
    selected = reserve(options, data, fc.Selection(methods=methods, weights={"unused": 0, "only": 1}))
    for name in ("totals", "reserves", "cash_flows"):
        same_figures(getattr(selected, name), getattr(run, name), money_columns(getattr(run, name)))
    assert selected.totals["status"] == run.totals["status"]

    # A triangle's result in a batch is its result alone.
    if by and options["method"] not in POOLING:
        fire = data.filter(line="fire")
        same_figures(reserve(options, fire, chosen_of(options, fire)).totals, run.totals.slice(0, 1))

    # Written and loaded equals fresh.
    run.write(tmp_path / "out")
    loaded = fc.load(tmp_path / "out")
    assert all(getattr(loaded, name) == getattr(run, name) for name in TABLES)

    # Keys with the names of our own columns change no figure.
    renamed_data = data.rename({"line": "status", "origin": "latest", "month": "development"})
    renamed_method = chosen_of(options, renamed_data, "status", "latest")
    renamed = reserve(options, renamed_data, renamed_method, "status", "latest", "development")
    for name in TABLES:
        same_figures(getattr(renamed, name), getattr(run, name))


PRICING = {
    "model": ["buhlmann-straub", "hierarchical", "hachemeister", "evolutionary"],
    "tariff": ["none", "one fit", "frequency and severity"],
    "prior": ["none", "column", "glm"],
    "target": ["none", "total"],
    "loading": ["none", "variance"],
    "caps": ["none", "relativity", "charged"],
    "state": ["none", "kept"],
    "by": ["none", "line"],
    "format": ["parquet", "csv"],
}
USUAL = {"policy": "policy", "line": "line", "zone": "zone", "year": "year"}
CLASHING = {"policy": "weight", "line": "status", "zone": "level", "year": "mean"}
TARGET = 50_000


def can_price(options):
    if options["prior"] == "glm" and options["tariff"] == "none":
        return False
    return options["target"] == "none" or options["prior"] == "glm"


def book():
    random = np.random.default_rng(0)
    policy = np.arange(60).repeat(6)
    exposure = random.uniform(2, 9, len(policy))
    frequency = np.array([0.6, 1.0, 1.5])[policy % 3]
    counts = random.poisson(exposure * frequency * random.gamma(8, 1 / 8, 60)[policy])
    columns = {
        "line": np.array(["fire", "motor"])[policy % 2],
        "zone": np.array(["east", "north", "west"])[policy % 3],
        "policy": policy,
        "year": np.tile(np.arange(2018, 2024), 60),
        "exposure": exposure,
        "claims": counts,
        "loss": random.gamma(4 * counts, 25),
        "manual": 100 * frequency,
    }
    return pl.DataFrame(columns)


def sections(options, names):
    price = {"model": options["model"], "risk": names["policy"], "period": names["year"]}
    if options["model"] == "hierarchical":
        price |= {"risk": None, "levels": [names["zone"], names["policy"]]}
    if options["by"] == "line":
        price["by"] = names["line"]
    if options["prior"] != "none":
        price["prior"] = {"column": "manual", "glm": "glm"}[options["prior"]]
    if options["loading"] == "variance":
        price["loading"] = {"name": "variance", "alpha": 0.001}
    output = {"format": options["format"], "report": True}
    if options["state"] == "none":
        output["state"] = None
    job = {"price": price, "output": output, "renewals": {"data": "renewals.parquet"}}
    tariff = {"data": "book", "weight": "exposure", "factors": names["zone"]}
    if options["tariff"] == "one fit":
        job["glm"] = tariff | {"loss": "loss", "family": "quasi-poisson"}
    if options["tariff"] == "frequency and severity":
        job["glm"] = tariff | {"loss": "claims"}
        job["severity"] = tariff | {"loss": "loss", "weight": "claims", "family": "gamma"}
    if options["target"] == "total":
        job["rebalance"] = {"total": TARGET, "data": "renewals.parquet", "weight": "exposure"}
    if options["caps"] != "none":
        job["caps"] = {"up": 0.3, "down": 0.3, "on": options["caps"]}
    return job


def two_nights(home, options, rows, names=USUAL):
    """The job after a first night that lacked the last year."""
    night = Night(home).plan(**sections(options, names))
    renewals = book().filter(year=2023).with_columns(year=2024).drop("claims", "loss")
    renewals.rename(names).write_parquet(home / "renewals.parquet")
    night.add("first.parquet", rows.filter(pl.col("year") < 2023).rename(names)).run()
    return night.add("second.parquet", rows.filter(year=2023).rename(names)).run()


def same_prices(ours, theirs):
    for name in ("premiums", "renewals"):
        left, right = getattr(ours, name), getattr(theirs, name)
        same(left.rename_columns(right.column_names), right, 1e-6)  # a tariff's fit has a tolerance


@pytest.mark.parametrize("options", all_pairs(PRICING, can_price), ids=label)
def test_pricing(options, tmp_path):
    rows = book()
    result = two_nights(tmp_path / "plain", options, rows)
    renewals = pl.DataFrame(result.renewals)
    charged = renewals[:, -1]
    assert charged.null_count() == 0

    # What goes in is charged or accounted for.
    assert (result.rows.read, result.rows.used) == (rows.height, rows.height)
    if options["target"] == "total":
        close(charged.dot(renewals["exposure"]), TARGET, 1e-6)
    elif options["model"] in ("buhlmann-straub", "hierarchical"):
        close(values(result.predict(rows), "premium") @ rows["exposure"].to_numpy(), rows["loss"].sum(), 1e-6)

    # Written and loaded equals fresh.
    loaded = fc.load(tmp_path / "plain" / "out")
    same_prices(loaded, result)
    unpriced = tmp_path / "plain" / "renewals.parquet"
    same(loaded.predict(unpriced), result.predict(unpriced))

    # Rows of no weight, keys with the names of our own columns, and a state change no figure.
    padded = pl.concat([rows, rows.head(20).with_columns(exposure=0.0, claims=pl.lit(0, pl.Int64), loss=0.0)])
    other_state = options | {"state": {"none": "kept", "kept": "none"}[options["state"]]}
    same_prices(two_nights(tmp_path / "other", other_state, padded, CLASHING), result)


def test_every_pair_occurs():
    options = {"a": [1, 2, 3], "b": [1, 2, 3], "c": [1, 2], "d": [1, 2]}
    chosen = all_pairs(options, lambda combination: (combination["a"], combination["b"]) != (1, 1))
    assert len(set().union(*map(pairs_in, chosen))) == (9 - 1) + 4 * 6 + 4
    assert len(chosen) < 15
