import io
import os
import subprocess
import sys

import polars as pl

import fastcred as fc
from saving import BOOK, ROWS, european, spelt, text, workbook
from support import CASES, cli, price

AMOUNTS = ["--loss", "loss", "--weight", "exposure", "--format", "csv"]


def test_standard_input_serves_two_passes_and_leaves_nothing(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    flags = ["--factors", "year", "--family", "gamma", "--checks", tmp_path / "checks", "--decimal", ","]
    done = cli("glm", "-", *AMOUNTS, *flags, input=text(spelt(european), ";"), env={"TMPDIR": str(scratch)})
    expected = fc.glm(BOOK, loss="loss", weight="exposure", factors="year", family="gamma").coefficients
    assert pl.read_csv(io.StringIO(done.stdout))["coefficient"].to_list() == expected["coefficient"].to_pylist()
    assert (fc.load(tmp_path / "checks").inputs[0]["file"], os.listdir(scratch)) == ("-", [])


def test_parquet_through_a_pipe_into_a_workbook(tmp_path):
    BOOK.write_parquet(file := io.BytesIO())
    command = [
        sys.executable,
        "-Pm",
        "fastcred",
        "price",
        "-" if os.name == "nt" else "/dev/stdin",
        "--risk",
        "policy",
        *AMOUNTS,
    ]
    subprocess.run([*command, "--out", tmp_path, "--out-format", "xlsx"], input=file.getvalue(), check=True)
    assert sorted(os.listdir(tmp_path)) == ["result.xlsx", "run.json"]
    assert fc.load(tmp_path).premiums.equals(price(BOOK).premiums)


def test_a_triangle_and_its_premiums_in_one_workbook(tmp_path):
    long, volume = pl.read_csv(CASES / "raa.csv"), dict.fromkeys(range(1981, 1991), 30_000)
    table = long.with_columns(age=pl.col("year") - pl.col("origin")).pivot("age", index="origin", values="paid")
    sheets = {"Paid": [table.columns, *table.rows()], "Earned": [["origin", "premium"], *volume.items()], "Other": ROWS}
    path = workbook(tmp_path / "raa.xlsx", **sheets)
    flags = [path, "--origin", "origin", "--cumulative", "--method", "cape-cod", "--volume", path, "--format", "csv"]
    assert "--volume-sheet" in cli("reserve", *flags).stderr
    shown = pl.read_csv(io.StringIO(cli("reserve", *flags, "--volume-sheet", "earned").stdout))
    run = fc.reserve(
        long, origin="origin", valuation="year", value="paid", cumulative=True, method="cape-cod", volume=volume
    )
    assert shown["reserve"].to_list() == run.totals["reserve"].to_pylist()
