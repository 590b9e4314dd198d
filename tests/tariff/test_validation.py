import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

import fastcred as fc
from policies import glm, policies, rates
from support import LENIENT, close, values

PAST, ROWS = policies(), policies(1)
TARIFF, OLD = glm(PAST, bands={"age": [30, 60]}), glm(PAST, factors="fuel")
WEIGHT, CLAIMS = ROWS["exposure"].to_numpy(), ROWS["claims"].to_numpy()


def gini(key):
    """By its definition over all pairs of rows, in which a tie counts for nothing."""
    return CLAIMS @ np.sign(np.subtract.outer(key, key)) @ WEIGHT / (CLAIMS.sum() * WEIGHT.sum())


def test_the_summary():
    [found], new, old = TARIFF.validate(ROWS, against=OLD).summary.to_pylist(), rates(TARIFF, ROWS), rates(OLD, ROWS)

    def deviance(rate):
        return 2 * (xlogy(CLAIMS, CLAIMS / (rate * WEIGHT)) - CLAIMS + rate * WEIGHT).sum()

    known = {"actual": CLAIMS.sum(), "expected": new @ WEIGHT, "against": old @ WEIGHT, "deviance": deviance(new)}
    known |= {"gini": gini(new), "normalised_gini": gini(new) / gini(CLAIMS / WEIGHT), "against_gini": gini(old)}
    known |= {"against_deviance": deviance(old), "null_deviance": deviance(CLAIMS.sum() / WEIGHT.sum())}
    close([found[name] for name in known], list(known.values()))


def test_lift_shares_tied_rows_between_bands():
    rows = pl.DataFrame({"fuel": ["petrol", "diesel", "petrol"], "exposure": [2, 2, 4], "claims": [3, 4, 0]})
    result, (low, high) = OLD.validate(rows, bands=2), rates(OLD, rows)[:2]
    known = [[4, 2, 4 * low, low, low], [4, 5, 2 * low + 2 * high, low, high]]
    close(pl.DataFrame(result.lift).select("weight", "actual", "expected", "lowest", "highest"), known)
    flat = glm(PAST, factors=[]).validate(ROWS)
    close(values(flat.lift, "actual"), CLAIMS.sum() / 10)
    close(values(flat.summary, "gini"), 0, 0, 1e-15)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_no_figure_depends_on_row_order(seed):
    shuffled = ROWS.sample(fraction=1, shuffle=True, seed=seed).sort(
        "claims", descending=bool(seed % 2), maintain_order=True
    )
    one, other = (TARIFF.validate(rows, against=OLD, columns="size") for rows in (ROWS, shuffled))
    for name in ("summary", "lift", "double_lift", "changes", "actual_expected"):
        close(
            *(
                pl.DataFrame(getattr(own, name)).drop("column", "level", strict=False).cast(pl.Float64)
                for own in (one, other)
            ),
            1e-10,
        )


def test_actual_against_expected_for_any_column(tmp_path, small_batches):
    rows = ROWS[:300].with_columns(agent=pl.Series(["b", None, "a"] * 100), number=pl.Series([10, 9] * 150))
    rows.write_csv(tmp_path / "rows.csv")
    table = pl.DataFrame(TARIFF.validate(tmp_path / "rows.csv", columns=["agent", "size", "number"]).actual_expected)
    rows = rows.with_columns(expected=rates(TARIFF, rows) * rows["exposure"])
    known = rows.group_by("agent").agg(pl.col("exposure", "claims", "expected").sum()).sort("agent", nulls_last=True)
    close(table.filter(column="agent").select("weight", "actual", "expected"), known.drop("agent"))
    levels = dict(table.group_by("column").agg("level").rows())
    assert (levels["agent"], levels["number"], len(levels["size"])) == (["a", "b", None], ["9", "10"], 10)
    assert levels["age"] == ["(-inf, 30)", "[30, 60)", "[60, inf)"]
    close(table.group_by("column").agg(pl.col("actual").sum())["actual"], rows["claims"].sum())


def test_todays_premiums_may_be_rates_or_amounts():
    old, new = rates(OLD, ROWS), rates(TARIFF, ROWS)
    rows = ROWS.with_columns(rate=old, premium=old * WEIGHT, odd=old * np.sqrt(WEIGHT))
    known = TARIFF.validate(rows, against=OLD)
    for name, unit in (("rate", "weight"), ("premium", "row")):
        result = TARIFF.validate(rows, against=name)
        assert result.settings["against_per"] == unit
        close(values(result.changes, "share"), values(known.changes, "share"))
        close(values(result.double_lift, "actual"), values(known.double_lift, "actual"))
    close(values(known.changes, "weight")[:4].sum(), WEIGHT[new / old < 0.9].sum())
    assert (np.diff(values(known.double_lift, "expected") / values(known.double_lift, "against")) >= -1e-12).all()
    with pytest.raises(fc.InputError, match="Set against_per"):
        TARIFF.validate(rows, against="odd")
    with pytest.raises(fc.InputError, match="Set against_per"):
        TARIFF.validate(
            rows.with_columns(with_fee=pl.col("premium") + 3 * pl.col("premium").mean()), against="with_fee"
        )
    close(values(TARIFF.validate(rows, against="odd", against_per="row").summary, "against"), rows["odd"].sum())


def test_rows_are_accounted_for():
    rows = ROWS.with_columns(
        zone=ROWS["zone"].scatter(1, 9),
        exposure=ROWS["exposure"].scatter(2, 0),
        claims=ROWS["claims"].scatter([2, 3], [0, -1]),
    )
    with pytest.raises(fc.InputError, match="no rate for 'zone' = 9 in row 2"):
        TARIFF.validate(rows)
    with pytest.warns(fc.FastcredWarning):
        result = glm(PAST, unseen="null").validate(rows, options=LENIENT)
    assert (result.rows, result.rejected["reason"].to_pylist()) == ((1500, 1497, 1, 2), ["no rate", "negative loss"])
