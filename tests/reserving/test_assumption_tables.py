"""Every row and column of a table of assumptions is used or named, by one rule."""

import openpyxl
import polars as pl
import pytest

import fastcred as fc
from runoff import frame, payments, reserve, total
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


@pytest.mark.parametrize("given", [{24: 1.1, 36: 1.0}, {24: 1.1}, {36: 1.0}, {2: 1.1}])
def test_ages_that_an_interpolated_table_leaves_out_are_estimated(given):
    table = pl.DataFrame({"development": list(given), "factor": list(given.values())})
    close(total(reserve(SMALL, fc.ChainLadder(factors=table, factor_grain="year"))), ESTIMATED)


def test_ages_before_an_interpolated_table_s_first_are_estimated_at_mid_year():
    half_year = frame(SMALL).with_columns(age=6 + 12 * pl.col("age"))
    method = fc.ChainLadder(factors=pl.DataFrame({"age": [24], "factor": [1.2]}), factor_grain="year")
    pattern = reserve(half_year, method, development="age", part_origin="whole").pattern
    close(values(pattern, "factor")[:2], [320 / 210, 1.1])


def test_yearly_factors_on_a_finer_run_are_questioned():
    yearly = pl.DataFrame({"development": [12, 24, 36], "factor": [1.5, 1.2, 1.1]})
    quarterly = {"cumulative": False, "development_grain": "quarter", "as_of": 2023}
    with pytest.warns(fc.FastcredWarning, match="a year apart.* set factor_grain to 'year'"):
        reserve(payments(), fc.ChainLadder(factors=yearly, tail=1), grain="year", **quarterly)
    with pytest.warns(fc.FastcredWarning, match="origins of a year do not fit"):
        reserve(payments(), fc.ChainLadder(factors=yearly, factor_grain="year", tail=1), grain="quarter", **quarterly)


def test_merged_keys_are_not_taken_for_blank_ones(tmp_path):
    book = openpyxl.Workbook()
    for row in (("line", "age", "factor"), ("fire", 0, 2.0), (None, 1, 1.2), ("motor", 0, 1.6)):
        book.active.append(row)
    book.save(tmp_path / "blank.xlsx")
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "merged.xlsx")
    assert values(run(fc.ChainLadder(factors=tmp_path / "blank.xlsx")).pattern, "factor")[4] == 1.2
    with pytest.raises(fc.InputError, match="the cells A2:A3 are merged"):
        run(fc.ChainLadder(factors=tmp_path / "merged.xlsx"))


@pytest.mark.parametrize("year", [2030, 1990])
def test_a_volume_with_a_stray_origin_is_named(year):
    with pytest.warns(fc.FastcredWarning, match=f"Row 4 of the volume table .*{year}"):
        reserve(SMALL, "cape-cod", volume={2001: 200, 2002: 200, 2003: 100, year: 100})


def test_a_volume_may_run_on_into_plan_years():
    assert total(reserve(SMALL, "cape-cod", volume=dict.fromkeys(range(2001, 2006), 200)), "status") == "ok"


def test_a_volume_whose_key_looks_mistyped_is_named():
    volume = BOOK.select("line", "origin", volume="premium").unique(maintain_order=True)
    with pytest.warns(fc.FastcredWarning, match="'line' = 'FIER', which has no claims and looks like 'fire'"):
        run("chain-ladder", volume=pl.concat([volume, volume.head(1).with_columns(line=pl.lit("FIER"))]))


def test_a_method_needs_no_loss_ratio_where_it_has_no_weight():
    weights = pl.DataFrame({"origin": [None, 2003], "paid": [1, 0], "prior": [0, 1]})
    methods = {"paid": "chain-ladder", "prior": fc.BornhuetterFerguson(loss_ratio={2003: 0.7})}
    selected = run(fc.Selection(methods=methods, weights=weights), volume="premium")
    close(values(selected.totals, "reserve"), [17 + 140 * (1 - 210 / 352)] * 2)
