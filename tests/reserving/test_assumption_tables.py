"""Every row and column of a table of assumptions is used or named, by one rule."""

import polars as pl
import pytest

import fastcred as fc
from runoff import frame, reserve
from support import close, values

SMALL = [[100, 150, 165], [110, 170], [120]]
BOOK = pl.concat(frame(SMALL, [200] * 3).with_columns(line=pl.lit(line)) for line in ("fire", "motor"))
ESTIMATED = 170 * 0.1 + 120 * (320 / 210 * 1.1 - 1)


def run(method, data=BOOK, **arguments):
    return reserve(data, method, by="line", development="age", **arguments)


def factors(*rows):
    return pl.DataFrame(list(rows), {"line": pl.String, "age": pl.Int64, "factor": pl.Float64}, orient="row")


@pytest.mark.parametrize(
    ("argument", "method", "column"),
    [
        ("factors", fc.ChainLadder, "factor"),
        ("pattern", fc.DeVylder, "rate"),
        ("loss_ratio", fc.Benktander, "loss_ratio"),
    ],
)
def test_a_row_with_a_mistyped_key_is_named(argument, method, column):
    table = pl.DataFrame({"line": ["fire", "motor", "FIER"], "age": [0, 0, 1], column: [1.0, 1.0, 1.2]})
    with pytest.warns(fc.FastcredWarning, match=f"Row 3 of {argument} matches no .* 'line' = 'FIER'"):
        run(method(**{argument: table}), volume="premium")


def test_a_mistyped_weight_is_refused_in_the_same_words():
    weights = pl.DataFrame({"line": [None, "FIER"], "a": [1, 1]})
    with pytest.raises(fc.InputError, match=r"Row 2 of weights matches no .* 'line' = 'FIER'"):
        run(fc.Selection(methods={"a": "mack"}, weights=weights))


def test_a_row_of_volume_that_matches_no_triangle_is_named():
    volume = pl.DataFrame({"line": ["fire", "motor", "FIER"]}).join(
        pl.DataFrame({"origin": [2001, 2002, 2003]}), how="cross"
    )
    book = BOOK.with_columns(region=1)
    with pytest.warns(fc.FastcredWarning, match="Row 7 of the volume table matches no triangle, like 2 more"):
        reserve(book, "cape-cod", by=["line", "region"], volume=volume.with_columns(volume=200.0))


def test_a_misnamed_key_column_is_named():
    table = factors(("fire", 0, 2.0)).rename({"line": "lob"})
    with pytest.warns(fc.FastcredWarning, match="factors has the column 'lob', which it cannot use"):
        run(fc.ChainLadder(factors=table))


def test_a_blank_factor_is_estimated():
    table = factors(("fire", 0, None), ("fire", 1, 1.2), ("motor", 0, None), ("motor", 1, None))
    close(values(run(fc.ChainLadder(factors=table)).totals, "reserve"), [34 + 120 * (320 / 210 * 1.2 - 1), ESTIMATED])


def test_a_blank_factor_is_estimated_among_interpolated_ones():
    half_yearly = [1.25, 1.2, 1.1, None, 1.01]  # from 6, 12, 18, 24 and 30 months on
    pattern = reserve(SMALL, fc.ChainLadder(factors=half_yearly, factor_grain="half-year")).pattern
    close(values(pattern, "factor")[:2], [1.2 * 1.1, 165 / 150])


def test_a_blank_key_stands_for_any_and_the_closest_row_wins():
    table = factors((None, 0, 2.0), (None, 1, 1.5), ("fire", 1, 1.0))
    close(values(run(fc.ChainLadder(factors=table)).totals, "reserve"), [120, 85 + 240])


def test_a_run_s_own_pattern_is_taken_without_a_word():
    first = run("mack")
    close(values(run(fc.ChainLadder(factors=first.pattern)).totals, "reserve"), [ESTIMATED] * 2)


def test_the_tables_are_kept_with_the_run(tmp_path):
    path = tmp_path / "factors.csv"
    digests = []
    for factor in (1.5, 1.5, 1.6):
        factors((None, 0, factor)).write_csv(path)
        selection = fc.Selection(methods={"a": fc.ChainLadder(factors=path)})
        run(selection).write(tmp_path / "out")
        kept = fc.load(tmp_path / "out").settings["assumptions"]
        [name] = [name for name, entry in kept.items() if entry["argument"] == "factors"]
        assert pl.read_parquet(tmp_path / "out" / f"{name}.parquet")["factor"].to_list() == [factor]
        digests.append(kept[name]["digest"])
    assert digests[0] == digests[1] != digests[2]
