"""Triangles on which reserving software tends to go wrong."""

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from naive import triangles as naive
from runoff import ALL, CASES, frame, quietly, random_increments, reserve, square, total
from support import LENIENT, close, values

RAA = square(CASES["raa"]["cumulative"])


def factors(run):
    return values(run.pattern, "factor")[:-1]


def statuses(run):
    return dict(zip(run.totals["method"].to_pylist(), run.totals["status"].to_pylist(), strict=True))


def test_a_true_zero_counts_and_a_missing_cell_does_not():
    close(factors(reserve([[10, 20, 20, 20], [0, 30, 30], [None, 50], [7]]))[0], 5)


@pytest.mark.parametrize("first", [0, None])
def test_nothing_in_the_first_period(first):
    run = reserve([[10, 10, 4], [first, 30], [5]], "mack", cumulative=False)
    close(values(run.reserves, "reserve"), [0, 6, 25])


def test_a_zero_on_the_latest_diagonal():
    run = reserve([[10, 20, 30, 30], [10, 20, 30], [8, 0], [0]], "mack")
    assert values(run.reserves, "latest").tolist() == [30, 30, 0, 0]
    assert values(run.reserves, "std_error").tolist() == values(run.reserves, "reserve").tolist() == [0] * 4
    close(factors(run)[0], 40 / 28)


def test_an_origin_without_rows_keeps_its_place():
    cells, _ = random_increments(0)
    rows, cells[3, :4] = frame(cells).remove(origin=2004), 0
    run = reserve(rows, cumulative=False)
    assert run.reserves["origin"].to_pylist() == list(range(2001, 2008))
    close(values(run.reserves, "reserve"), naive.mack(cells.cumsum(1))[0])
    run = reserve(frame(cells.cumsum(1)).remove(origin=2004))
    assert total(run, "status") == "an origin has no amounts"
    close(values(run.reserves, "reserve"), naive.mack(cells.cumsum(1))[0])


def test_an_age_without_rows():
    rows = frame(random_increments(0)[0]).remove(age=2)
    assert factors(reserve(rows, cumulative=False))[1] == 1
    with pytest.raises(fc.InputError, match="no factor for an age"):
        quietly(rows)


def test_early_history_missing():
    cells = np.where(np.add.outer(np.arange(10), np.arange(10)) < 4, np.nan, RAA)
    run, (expected, *_, variance) = reserve(cells, "mack"), naive.mack(cells)
    close(values(run.reserves, "reserve"), expected)
    close(total(run, "std_error") ** 2, variance)
    assert run.cells["status"].to_pylist().count("unknown") == 10


def test_negative_increments_are_not_clipped():
    run = reserve([[100, -20, -8], [50, -10], [10]], cumulative=False)
    close(values(run.reserves, "reserve"), [0, -4, -2.8])


def test_late_columns_without_movement():
    cells = np.where(np.arange(10) > 5, RAA[:, [5]], RAA) + 0 * RAA
    for rule in ("mack", "log-linear"):
        run = reserve(cells, fc.Mack(last_sigma=rule))
        assert values(run.pattern, "sigma")[5:8].tolist() == [0, 0, 0]
        assert 0 < total(run, "std_error") < np.inf
    close(total(reserve(cells, "mack"), "std_error") ** 2, naive.mack(cells)[3])


def test_two_origins_at_the_same_age():
    cells = RAA.copy()
    cells[5, 4] = np.nan
    with pytest.warns(fc.FastcredWarning, match="without an amount on the last diagonal"):
        run, (expected, process, parameter, variance) = reserve(cells, "mack"), naive.mack(cells)
    assert statuses(run) == {"mack": "an origin is not up to date"}
    close(values(run.reserves, "reserve"), expected)
    close(values(run.reserves, "std_error") ** 2, process + parameter)
    close(total(run, "std_error") ** 2, variance)


def test_a_single_origin():
    run = quietly([[5, 8, 9]], [fc.Clark(max_age=36) if one == "clark" else one for one in ALL], volume="premium")
    assert set(run.totals["reserve"].to_pylist()) <= {0, None}
    assert statuses(run)["mack"] == "a single origin"
    assert "ok" not in statuses(run).values()


def test_an_all_zero_triangle():
    run = quietly(0 * RAA, ALL, volume="premium")
    assert set(run.totals["reserve"].to_pylist()) == {0, None}
    assert statuses(run)["mack"] == "no claims"
    assert statuses(run)["bornhuetter-ferguson"] == "no usable pattern"


def test_payments_that_cancel():
    cells = random_increments(0)[0]
    cells[2, 0] = cells[6, 0] = 0
    crumbs = [frame([[amount]], first=origin) for origin in (2003, 2007) for amount in (1000.1, 0.2, -1000.3)]
    assert 0 < abs(1000.1 + 0.2 - 1000.3) < 1e-12
    for method in ("mack", fc.Mack(average="simple")):
        dusty = quietly(pl.concat([frame(cells), *crumbs]), method, False)
        assert dusty.reserves == quietly(cells, method, False).reserves


@pytest.mark.parametrize(("amount", "status"), [(0, "claims on zero volume"), (-5, "negative volume")])
def test_zero_or_negative_volume(amount, status):
    cells, volume = random_increments(0)
    volume[2] = amount
    with pytest.warns(fc.FastcredWarning, match=status):
        run = reserve(frame(cells, volume), ALL, False, volume="premium")
    served = [name for name, own in statuses(run).items() if own != status]
    assert served == ["chain-ladder", "mack", "bootstrap", "least-squares", "clark", "credibility-chain-ladder"]


def test_a_payment_before_its_origin():
    rows = frame(random_increments(0)[0])
    early = pl.concat([rows, rows[-1].with_columns(pl.col("year") - 1)])
    with pytest.raises(fc.InputError, match="row 29: dated before its origin"):
        reserve(early, cumulative=False)
    with pytest.warns(fc.FastcredWarning, match="dated before its origin"):
        run = reserve(early, cumulative=False, options=LENIENT)
    assert (run.rows, run.totals) == ((29, 28, 0, 1), reserve(rows, cumulative=False).totals)


def test_every_key_comes_back():
    rows = frame(RAA)
    parts = {"full": rows, "blank": rows.with_columns(paid=None), "one cell": rows[-1], "zero": frame(0 * RAA)}
    data = pl.concat([one.with_columns(line=pl.lit(name)) for name, one in parts.items()], how="vertical_relaxed")
    with pytest.warns(fc.FastcredWarning, match="1 of 4 triangles.*'blank'"):
        run = reserve(data, "mack", by="line")
    assert run.totals["line"].to_pylist() == sorted(parts)
    assert run.totals["status"].to_pylist() == ["no amounts", "ok", "a single origin", "no claims"]


def test_a_blank_increment_is_unknown_unless_the_user_says_zero():
    cells = random_increments(0)[0]
    rows = frame(cells).with_columns(paid=pl.when(origin=2002, age=1).then(None).otherwise("paid"))
    with pytest.raises(fc.InputError, match="unknown cells"):
        reserve(rows, cumulative=False)
    cells[1, 1] = np.nan
    run = reserve(rows, "least-squares", False)
    close(values(run.reserves, "reserve"), (naive.least_squares(cells) * naive.future(cells)).sum(1))
    assert total(run, "status") == "latest omits unknown increments"
    zero = reserve(rows, cumulative=False, options=fc.Options(missing_loss="zero"))
    assert zero.totals == reserve(cells, cumulative=False).totals


def test_rows_that_cannot_be_used_are_listed():
    rows = frame(random_increments(0)[0]).with_columns(line=pl.lit("a")).cast(pl.String)
    faults = [{"line": None}, {"origin": "soon"}, {"year": None}, {"paid": "x"}, {"paid": "inf"}, {"paid": None}]
    bad = [pl.DataFrame([rows.row(0, named=True) | fault], rows.schema) for fault in faults]
    with pytest.warns(fc.FastcredWarning, match="6 of 34 rows"):
        run = reserve(pl.concat([rows, *bad]), cumulative=False, by="line", options=LENIENT)
    reasons = "missing key, unreadable period, missing period, value is not a number, infinite value, missing value"
    assert ", ".join(run.rejected["reason"].to_pylist()) == reasons
    assert run.totals == reserve(rows, cumulative=False, by="line").totals


def test_percentages_in_place_of_factors_and_rates():
    with pytest.raises(fc.InputError, match=r"1\.05 adds 5%"):
        fc.Mack(tail=0.05)
    for kind, name in ((fc.DeVylder, "inflation"), (fc.Separation, "future_index")):
        with pytest.warns(fc.FastcredWarning, match=r"300% a period\. For 3%, write 0\.03"):
            kind(**{name: 3})
