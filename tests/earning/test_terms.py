import datetime as dt

import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from saving import heard
from support import LENIENT, close
from terms import CLAIMS, TERMS, balance, claims, experience, rows, terms

ONE = claims(("A", "2024-01-05", 1.0))
YEAR = ("A", "2024-01-01", "2024-12-31", 366.0)


@pytest.mark.filterwarnings("ignore:Losses of .* above the cap")
def test_a_worked_example():
    book = experience(keep="zone", cap=100, as_of="2024-12-31")
    assert book.table.column_names == [
        "policy",
        "zone",
        "period",
        "exposure",
        "earned_premium",
        "claims",
        "loss",
        "excess",
    ]
    assert rows(book, "policy", "zone", "period", "claims", "loss", "excess") == [
        ("A", "north", 2023, 0, 0, 0),
        ("A", "north", 2024, 1, 50, 0),
        ("A", "south", 2024, 1, 100, 400),
        ("B", "north", 2023, 1, 20, 0),
        ("B", "north", 2024, 0, 0, 0),
    ]
    close(
        rows(book, "exposure", "earned_premium"),
        [(184 / 365, 184), (182 / 366, 182), (184 / 366, 368), (1, 100), (1, 200)],
    )
    assert "claims in 570 = loss 170 + excess 400 + unmatched 0\nwritten 1,396 = earned 1,034 + unearned 362" in str(
        book
    )
    assert book.rows == (7, 7, 0, 0)
    assert book.periods["loss_ratio"].to_pylist() == pytest.approx([20 / 284, 550 / 750])


def test_a_fiscal_year_has_the_number_of_its_end():
    book = experience(year_end=6, as_of=2024, options=LENIENT)
    close(rows(book, "period", "exposure"), [(2024, 1), (2023, 181 / 365), (2024, 1)])
    assert book.settings["as_of"] == "2024-06-30"


@pytest.mark.parametrize(
    ("dates", "inclusive"),
    [
        ([("2024-01-01", "2024-12-31")], True),
        ([("2024-01-01", "2025-01-01")], False),
        ([("2024-01-01 00:00", "2024-12-31 23:59")], True),
        ([("2024-01-03", "2024-02-17"), ("2024-02-18", "2024-05-05")], True),
        ([("2024-01-03", "2024-02-17"), ("2024-02-17", "2024-05-05")], False),
        ([("2024-01-03", "2024-02-17")], None),
        ([("2024-01-01", "2024-06-30"), ("2024-08-01", "2025-08-01")], None),
    ],
)
def test_whether_the_end_is_covered(dates, inclusive):
    own = terms(*[("A", *one, 1.0) for one in dates])
    if inclusive is None:
        with pytest.raises(fc.InputError, match="Set end_inclusive"):
            experience(own, ONE)
        assert experience(own, ONE, end_inclusive=False).settings["inferred"] == []
    else:
        assert experience(own, ONE).settings["end_inclusive"] is inclusive


@pytest.mark.parametrize("end", [None, "", "9999-12-31", "31.12.2099", 99991231, dt.date(9999, 12, 31)])
def test_a_term_without_an_end_runs_to_as_of(end):
    own = terms(("A", "2023-12-01", end, 62.0))
    with pytest.raises(fc.InputError, match=r"no end.*as_of"):
        experience(own, ONE)
    with pytest.warns(fc.FastcredWarning, match="premium of 62.00, which is taken to be for the days up to as_of"):
        book = experience(own, ONE, as_of="2024-01")
    close(rows(book, "exposure", "earned_premium"), [(31 / 365, 31), (31 / 366, 31)])
    assert balance(experience(own, ONE, as_of="2024-01", premium=None))["written"] == 0


def test_days_to_come_need_as_of():
    with pytest.raises(fc.InputError, match=r"2098-01-01, which is still to come.*as_of"):
        experience(terms(("A", "2024-01-01", "2098-01-01", 1.0)), ONE)


def test_three_ways_of_cancelling_agree():
    books = [
        experience(terms(("A", "2024-01-01", "2024-03-31", 91.0)), ONE),
        experience(terms((*YEAR, "2024-04-01"), more=["off"]), ONE, cancelled="off"),
        experience(terms((*YEAR, 1), ("A", "2024-04-01", "2024-12-31", -275.0, -1), more=["cars"]), ONE, units="cars"),
    ]
    for book in books:
        close([*rows(book, "exposure", "earned_premium")[0], balance(book)["written"]], [91 / 366, 91, 91])
        assert book.overlaps.num_rows == 0


def test_a_change_in_mid_term_moves_exposure_and_claims():
    rest = "A", "2024-04-01", "2024-12-31"
    own = terms((*YEAR, 1, "n"), (*rest, -275.0, -1, "n"), (*rest, 550.0, 1, "s"), more=["cars", "zone"])
    book = experience(own, claims(("A", "2024-03-31", 1.0), ("A", "2024-04-01", 2.0)), units="cars", keep="zone")
    close(rows(book, "exposure", "earned_premium", "loss"), [(91 / 366, 91, 1), (275 / 366, 550, 2)])


@pytest.mark.parametrize(("premium", "days", "said"), [(10.0, 397, "both earn exposure"), (-10.0, 366, "write -1")])
def test_overlaps_are_reported(premium, days, said):
    with pytest.warns(fc.FastcredWarning, match=f"1 of 2 terms .*{said}.*'A' from 2024-12-01"):
        book = experience(terms(("A", "2024-12-01", "2024-12-31", premium), YEAR), ONE)
    assert pl.DataFrame(book.overlaps).row(0)[:3] == ("A", dt.date(2024, 12, 1), dt.date(2024, 12, 31))
    close(rows(book, "exposure", "earned_premium"), [(days / 366, 366 + premium)])


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ((None, "2024-01-01", "2024-12-31", "1"), "missing key"),
        (("B", None, "2024-12-31", "1"), "missing date"),
        (("B", "2024-03", "2024-12-31", "1"), "unreadable date"),
        (("B", "2024-01-01", "soon", "1"), "unreadable date"),
        (("B", "1824-01-01", "2024-12-31", "1"), "start outside 1900 to 2098"),
        (("B", "2024-01-01", "2023-12-31", "1"), "ends before it starts"),
        (("B", "2024-01-01", "2024-12-31", None), "missing premium"),
        (("B", "2024-01-01", "2024-12-31", "lots"), "premium is not a number"),
    ],
)
def test_terms_that_cannot_be_used(row, reason):
    own = terms((*YEAR[:3], "366"), row, ("C", "2024-01-01", "2023-12-31", "0"), (None,) * 4)
    with pytest.raises(fc.InputError, match=f"of premium.*row 2: {reason}.*max_rejected"):
        experience(own, ONE)
    book, _ = heard(experience, own, ONE, options=LENIENT)
    assert (book.rows, book.rejected["reason"].to_pylist()) == ((5, 2, 2, 1), [reason])
    assert rows(book, "policy", "earned_premium") == [("A", 366)]


@pytest.mark.parametrize("row", [(None, "2024-01-01", "2024-12-31", 1.0), ("A", "2024", "2024", 1.0)])
def test_no_term_at_all(row):
    with pytest.raises(fc.InputError, match="No term has a day of cover"):
        heard(experience, terms(row), ONE, options=LENIENT)


def test_files_as_people_save_them_and_keys_as_typed(tmp_path):
    (tmp_path / "p.csv").write_text("Policy;Start;End;Written\n7;01.07.2023;30.06.2024;1.098,00\nTotal;;;1.098,00\n")
    book, _ = heard(experience, tmp_path / "p.csv", claims((7, dt.datetime(2024, 2, 29, 13), 9.0)))
    assert rows(book, "policy", "earned_premium", "loss") == [(7, 552, 0), (7, 546, 9)]
    typed = TERMS.to_arrow().cast(pa.schema(dict.fromkeys(TERMS.columns, pa.string()) | {"written": pa.float64()}))
    assert experience(typed, CLAIMS, keep="zone").table.schema.types[:2] == [pa.string()] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keep": "policy"}, "named twice"),
        ({"end": "start"}, "both name"),
        ({"claim_risk": ["a", "b"]}, "one column of the claims for each"),
        ({"cap": 0}, "above 0"),
        ({"grain": "week"}, "grain"),
        ({"end_inclusive": "yes"}, "True or False"),
        ({"as_of": "soon"}, "no date"),
        ({"as_of": 2001}, "No term has a day of cover up to as_of"),
        ({"trend": 0.1}, "trend_to"),
        ({"trend_to": 2025}, "Set trend too"),
        ({"valuation": "day"}, "Set as_of"),
        ({"develop": 1.5}, "reserve run"),
        ({"amount": "payd"}, "The claims: .*Did you mean 'paid'"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        heard(experience, **arguments)


def test_a_placeholder_for_no_cancellation_does_not_remove_the_term():
    with pytest.raises(fc.InputError, match=r"The policies: .*cancelled before it starts.*leave the date blank"):
        experience(terms((*YEAR, "1900-01-01"), more=["off"]), ONE, cancelled="off")


def test_a_reversal_of_nothing_is_reported():
    own = terms((*YEAR, 1, "n"), ("A", "2024-07-01", "2024-12-31", -184.0, -1, None), more=["cars", "zone"])
    with pytest.warns(fc.FastcredWarning, match="1 of 2 rows have a negative exposure, such as 'A' / None in 2024"):
        experience(own, ONE, units="cars", keep="zone")


def test_columns_with_awkward_names():
    names = {"start": "self", "end": "*", "paid": "self", "day": "^.*$"}
    own = [frame.rename(names, strict=False) for frame in (TERMS, CLAIMS)]
    assert experience(*own, start="self", end="*", amount="self", claim_date="^.*$").table == experience().table
