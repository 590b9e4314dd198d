import polars as pl
import pytest

import fastcred as fc
from support import close, price, random_book, values

LINES = pl.concat([random_book(1).with_columns(line=pl.lit("fire")), random_book(2).with_columns(line=pl.lit("motor"))])


def test_everything_given_prices_a_single_row():
    row = pl.DataFrame({"policy": [1], "loss": [30], "exposure": [2]})
    fit = price(row, structure={"collective": 10, "within": 6, "between": 1})
    assert fit.premiums.to_pylist() == [
        {"policy": 1, "weight": 2, "mean": 15, "z": 0.25, "complement": 10, "premium": 11.25, "mse": 0.75}
    ]
    assert fit.structure["estimator"].to_pylist() == ["given"]


def test_what_is_not_given_is_estimated():
    free, fixed = price(random_book()), price(random_book(), structure={"collective": 99})
    assert fixed.premiums["z"] == free.premiums["z"]
    assert set(fixed.premiums["complement"].to_pylist()) == {99}


@pytest.mark.parametrize("form", ["arrow", "polars", "pandas", "dict", "folder", "csv"])
def test_a_structure_table_gives_its_premiums_again(form, tmp_path):
    fit = price(LINES, by="line")
    fit.write(tmp_path / "out", "csv")
    table = fit.structure.take([1, 0])
    forms = {"arrow": table, "polars": pl.DataFrame(table), "pandas": table.to_pandas(), "dict": table.to_pydict()}
    forms |= {"folder": tmp_path / "out", "csv": tmp_path / "out" / "structure.csv"}
    again = price(LINES, by="line", structure=forms[form])
    assert again.premiums["premium"] == fit.premiums["premium"]
    close(values(again.premiums, "mse")[0], values(fit.structure, "between")[0] * (1 - values(fit.premiums, "z")[0]))


def test_one_set_serves_every_portfolio():
    assert price(LINES, by="line", structure={"between": 2}).structure["between"].to_pylist() == [2, 2]


def test_a_portfolio_that_the_table_lacks_is_not_estimated_in_silence():
    with pytest.warns(fc.FastcredWarning, match="fire"):
        fit = price(LINES, by="line", structure={"line": ["motor"], "between": [2]})
    assert fit.structure["status"].to_pylist() == ["not in the given structure", "ok"]
    assert fit.premiums["premium"].null_count == 12


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"betwen": 1}, "Did you mean 'between'"),
        ({}, "no parameter"),
        ({"within": -1}, "a variance"),
        ({"collective": float("inf")}, "finite"),
        ({"between": "high"}, "'high'"),
        ({"between": [1, 2]}, "one row"),
        ({"between": None}, "every parameter filled in"),
        ({"line": ["fire"], "between": [1]}, "'line'"),
    ],
)
def test_a_wrong_structure(structure, message):
    with pytest.raises(fc.InputError, match=message):
        price(LINES, structure=structure)


def test_failed_portfolios_get_a_status_and_the_others_go_on():
    odd = {
        "a": ([1, 1], [1.0, 2.0], [1.0, 1.0]),
        "b": ([1, 2], [1.0, 2.0], [1.0, 1.0]),
        "c": ([1, 2], [0.0, 0.0], [0.0, 0.0]),
        "d": ([1, 1, 2], [1e200, 0.0, 1.0], [1.0, 1.0, 1.0]),
    }
    frames = [pl.DataFrame(list(rows), ["policy", "loss", "exposure"], orient="col") for rows in odd.values()]
    frames = [frame.with_columns(line=pl.lit(line)) for line, frame in zip(odd, frames, strict=True)]
    with pytest.warns(fc.FastcredWarning, match="4 of 6 portfolios"):
        fit = price(pl.concat([LINES, *frames], how="diagonal"), by="line")
    statuses = ["a single risk", "one observation per risk", "no rows with weight", "amounts too large", "ok", "ok"]
    assert fit.structure["status"].to_pylist() == statuses
    assert [fit.premiums[name].null_count for name in ("weight", "z", "complement", "premium", "mse")] == [
        0,
        7,
        7,
        7,
        7,
    ]
    assert fit.premiums[7:].equals(price(LINES, by="line").premiums)
    for frame, status in zip(frames, statuses, strict=False):
        with pytest.raises(fc.InputError, match=status):
            price(frame)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ratio": "loss"}, "exactly one"),
        ({"loss": None}, "exactly one"),
        ({"estimator": "iterate"}, "Did you mean 'iterative'"),
        ({"within": 3.5}, "Give a known one as structure"),
        ({"within": "poisson", "structure": {"within": 1}}, "Leave one out"),
        ({"grain": "year"}, "period"),
        ({"period": "year", "grain": "yearly"}, "Did you mean 'year'"),
        ({"risk": []}, "risk must"),
        ({"risk": 3}, "names of columns"),
        ({"weight": ["exposure"]}, "one column"),
        ({"by": "policy"}, "twice"),
        ({"options": {"strict": True}}, "Options"),
    ],
)
def test_a_wrong_call(arguments, message):
    with pytest.raises(fc.InputError, match=message):
        price(LINES, **arguments)


@pytest.mark.parametrize("arguments", [{"threads": 0}, {"max_rejected": 5}, {"missing_loss": "0"}])
def test_wrong_options(arguments):
    with pytest.raises(fc.InputError, match=next(iter(arguments))):
        fc.Options(**arguments)
