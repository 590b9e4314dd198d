import polars as pl
import pytest

import fastcred as fc
from fastcred import samples
from saving import heard
from support import LENIENT, close
from terms import CLAIMS, TERMS, balance, claims, experience, rows, terms


@pytest.mark.filterwarnings("ignore:Losses of .* above the cap")
def test_transactions_are_added_before_the_cap_and_the_count():
    paid = [
        ("B", "2023-03-01", 80.0, 1),
        ("B", None, 70.0, 1),
        ("B", "2023-03-01", -10.0, 1),
        ("A", "2023-08-01", 5.0, 1),
    ]
    book = experience(losses=claims(*paid, more=["claim"]), claim_id="claim", cap=100, as_of=2023)
    assert rows(book, "policy", "claims", "loss", "excess") == [("A", 1, 5, 0), ("B", 1, 100, 40)]


@pytest.mark.parametrize(
    ("added", "reason"),
    [
        ([("A", "2023-06-30", 7.0, 9)], "before the risk's first term"),
        ([("B", "2025-01-01", 7.0, 9)], "after the risk's last term"),
        ([("C", "2022-06-01", 7.0, 9)], "no term in force"),
        ([("Z", "2024-01-01", 7.0, 9)], "no such risk"),
        ([(None, "2024-01-01", 7.0, 9)], "missing key"),
        ([("B", "2024-01-01", 7.0, None)], "missing claim_id"),
        ([("B", "2024-02-30", 7.0, 9)], "no readable date"),
        ([("B", "2024-01-01", 3.0, 9), ("B", "2024-01-02", 4.0, 9)], "transactions differ in date"),
    ],
)
def test_a_claim_without_a_term(added, reason):
    gap = terms(("C", "2021-01-01", "2021-12-31", 1.0), ("C", "2023-01-01", "2023-12-31", 1.0))
    own = pl.concat([TERMS.drop("zone"), gap]), claims(("A", "2024-01-01", 993.0, 1), *added, more=["claim"])
    with pytest.raises(fc.InputError, match=f"1 of 2 claims have no term .50.00% of claims, 0.70% .*{reason}.*max_rej"):
        experience(*own, claim_id="claim")
    with pytest.raises(fc.InputError, match="without strict"):
        experience(*own, claim_id="claim", options=fc.Options(max_rejected=1, strict=True))
    with pytest.warns(fc.FastcredWarning, match="listed in the table 'unmatched'"):
        book = experience(*own, claim_id="claim", options=LENIENT)
    assert pl.DataFrame(book.unmatched).select("policy", "paid", "reason").rows() == [(added[0][0], 7, reason)]
    assert [balance(book)[name] for name in ("claims_in", "loss", "unmatched")] == [1000, 993, 7]


def test_one_large_unmatched_claim_fails_the_run():
    with pytest.raises(fc.InputError, match=r"0\.50% of claims, 50\.00% of their"):
        experience(losses=claims(*[("B", "2023-05-05", 1.0)] * 199, ("Z", "2023-05-05", 199.0)))


def test_what_comes_after_as_of_is_accounted_for_without_a_warning():
    paid = [("B", "2023-03-01", 10.0, 1, "2023-12-31"), ("B", "2023-03-01", 20.0, 1, "2024-01-01")]
    paid += [("B", "2023-04-01", 30.0, 2, "2024-02-01"), ("B", "2024-01-01", 40.0, 3, "2024-02-01")]
    book = experience(losses=claims(*paid, more=["claim", "booked"]), claim_id="claim", valuation="booked", as_of=2023)
    assert rows(book, "claims", "loss") == [(0, 0), (1, 10)]
    assert pl.DataFrame(book.unmatched).select("claim", "paid", "reason").rows() == [
        (1, 20, "booked after as_of"),
        (2, 30, "booked after as_of"),
        (3, 40, "after as_of"),
    ]


def test_claims_with_other_names_and_blank_rows():
    joined = pl.concat([CLAIMS, claims(("B", None, None))], how="vertical_relaxed").rename({"policy": "number"})
    for options in (None, fc.Options(missing_loss="zero")):
        book = experience(losses=joined, claim_risk="number", options=options)
        assert (book.table, book.rows.empty) == (experience().table, 1)


def test_an_amount_that_is_no_number_is_rejected():
    book, said = heard(experience, losses=claims(("A", "2024-01-01", "5"), ("A", "2024-01-01", "?!")), options=LENIENT)
    assert (book.rows.rejected, balance(book)["claims_in"], "loss is not a number" in said) == (1, 5, True)


def test_keys_that_lost_their_zeros_are_refused():
    with pytest.raises(fc.InputError, match="'007'"):
        experience(terms(("007", "2024-01-01", "2024-12-31", 1.0)), claims((7, "2024-05-05", 1.0)))


def test_claims_that_cover_less_time_than_the_terms():
    assert "No claim has a term" in heard(experience, losses=CLAIMS.clear(), claim_id="policy")[1]
    said = heard(experience, losses=claims(*[("B", "2024-05-05", 1.0)] * 100))[1]
    assert "no claims before 2024" in said
    assert "no claims after 2024" in said


PAID = pl.DataFrame(
    {"year": [2022] * 3 + [2023] * 2 + [2024], "age": [1, 2, 3, 1, 2, 1], "value": [100, 200, 220, 100, 200, 100]}
)


def reserves(paid=PAID, **more):
    return fc.reserve(paid, origin="year", development="age", cumulative=True, method=fc.ChainLadder(tail=1.5), **more)


@pytest.mark.parametrize("form", ["run", "folder", "to_ultimate", "factor"])
@pytest.mark.filterwarnings("ignore:Losses of .* above the cap")
def test_development_to_ultimate(form, tmp_path):
    reserves().write(tmp_path / "run")
    develop = {
        "run": reserves(),
        "folder": tmp_path / "run",
        "to_ultimate": pl.DataFrame({"development": [24, 12], "to_ultimate": [1.65, 3.3]}),
        "factor": pl.DataFrame({"development": [12, 36, 24], "factor": [2.0, 1.5, 1.1]}),
    }[form]
    book = experience(as_of=2024, cap=100, develop=develop)
    close(
        rows(book, "development_factor", "loss", "excess"), [(1.65, 0, 0), (3.3, 495, 1320), (1.65, 33, 0), (3.3, 0, 0)]
    )
    close([balance(book)[name] for name in ("loss", "excess", "development")], [170, 400, 1848 - 570])


def test_developed_losses_add_up_to_the_ultimates_of_the_same_payments():
    policies, payments = samples.terms_and_payments(400, 5)
    dates = {"valuation": "paid_date", "as_of": "2024-09-30"}
    own = {"origin": "loss_date", "value": "paid", "cumulative": False, "grain": "year", "development_grain": "quarter"}
    run, _ = heard(fc.reserve, payments, **own, **dates, by="use")
    columns = {"start": "inception", "end": "expiry", "claim_date": "loss_date", "claim_id": "claim"}
    book = pl.DataFrame(experience(policies, payments, **columns, **dates, keep="use", develop=run).table)
    developed = book.group_by("use", "period").agg(pl.col("loss").sum()).sort("use", "period")
    earned_share = (developed["period"] == 2024).cast(pl.Float64).replace_strict({0: 1.0, 1: 274 / 366})
    close(developed["loss"], pl.Series(run.reserves["ultimate"]) * earned_share)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"as_of": "2024-12-30"}, "last day of a month"),
        ({"as_of": "2024-10-31"}, "no positive factor at 22 months, which is the age of 2023"),
        ({"grain": "quarter"}, "same grain"),
        ({"develop": pl.DataFrame({"development": [1, 2], "factor": [2, 1]})}, "age in months"),
        ({"develop": pl.DataFrame({"development": [1, 3, 5], "factor": [2, 2, 1]})}, "ends at the age 5"),
        ({"develop": pl.DataFrame({"development": [12, 12], "factor": [2, 1]})}, "several rows"),
        ({"develop": pl.DataFrame({"development": [12], "share": [2]})}, "'to_ultimate' or 'factor'"),
        ({"develop": pl.DataFrame({"zone": "north", "development": [12], "factor": [2]}), "keep": "zone"}, "'south'"),
    ],
)
def test_a_pattern_that_does_not_fit(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        experience(**{"as_of": 2024, "develop": reserves()} | arguments)


def test_a_pattern_by_a_column_that_is_not_kept():
    with pytest.raises(fc.InputError, match=r"differs by 'line'.*keep"):
        experience(as_of=2024, develop=reserves(PAID.with_columns(line=1), by="line"))


def test_trend_runs_from_the_middle_of_each_period():
    book = experience(as_of="2024-07-01", trend=0.1, trend_to="2025-07-02")
    close(rows(book, "trend_factor")[:2], [[1.1 ** (731 / 365.25)], [1.1 ** (457 / 365.25)]])
    close(sum(book.table["loss"].to_pylist()), 570 + balance(book)["trend"])


@pytest.mark.filterwarnings("ignore:Losses of .* above the cap")
def test_doubts_about_transactions_and_patterns():
    with pytest.warns(fc.FastcredWarning, match="set claim_id"):
        experience(losses=claims(("B", "2023-05-05", 5000.0), ("B", "2023-05-05", -5000.0)), cap=1000)
    with pytest.warns(fc.FastcredWarning, match="develop has the column 'line', which it cannot use.* add it to keep"):
        experience(as_of=2024, develop=pl.DataFrame({"line": [*"xy"], "development": [12, 24], "factor": [2, 3]}))
