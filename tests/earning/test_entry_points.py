import polars as pl
import pytest

import fastcred as fc
from fastcred import samples
from saving import heard
from support import cli, close, price, values
from terms import CLAIMS, COLUMNS, TERMS, experience

SECTION = "\n".join(["[experience]", "policies = 'p.csv'", "claims = 'c.parquet'", "as_of = 2024-12-31"])
SECTION += "".join(f"\n{name} = '{column}'" for name, column in COLUMNS.items())


@pytest.fixture
def folder(tmp_path):
    TERMS.write_csv(tmp_path / "p.csv")
    CLAIMS.write_parquet(tmp_path / "c.parquet")
    return tmp_path


@pytest.mark.parametrize("format", ["parquet", "csv", "arrow", "xlsx"])
def test_it_is_stored_and_serves_as_data(format, tmp_path):
    (book := experience(as_of=2024, keep="zone", trend=0.05)).write(tmp_path, format)
    loaded = fc.load(tmp_path)
    assert (type(loaded), str(loaded), loaded.table, loaded.unmatched) == (
        fc.Experience,
        str(book),
        book.table,
        book.unmatched,
    )
    assert price(loaded, period="period").premiums == price(book.table, period="period").premiums
    if format in ("parquet", "arrow"):
        assert price(tmp_path).premiums == price(book).premiums
    else:
        with pytest.raises(fc.InputError, match="Write it as parquet"):
            price(tmp_path)


@pytest.mark.filterwarnings("ignore:Losses of .* above the cap")
def test_the_command_line(folder):
    flags = [word for name, column in COLUMNS.items() for word in (f"--{name.replace('_', '-')}", column)]
    done = cli(
        "experience", "p.csv", "c.parquet", *flags, "--as-of", "2024-12-31", "--cap", 100, "--out", "book", cwd=folder
    )
    assert "claims in 570 = loss 170 + excess 400" in done.stdout, done.stderr
    assert fc.load(folder / "book").table == experience(as_of=2024, cap=100).table
    assert "one path or query each" in cli("experience", "p.csv", *flags, cwd=folder).stderr


def test_a_job_prices_its_own_experience(folder):
    step = "[price]\ndata = 'experience'\nrisk = 'policy'\nloss = 'loss'\nweight = 'exposure'\nperiod = 'period'"
    (folder / "job.toml").write_text(f"{SECTION}\n{step}\n[output]\nfolder = 'out'\nstate = 'state'")
    fc.run(folder / "job.toml")
    result, book = fc.load(folder / "out"), experience(as_of=2024)
    assert (result.experience.table, result.balance) == (book.table, book.balance)
    assert result.premiums == price(book, period="period").premiums
    assert "Written = earned + unearned" in (folder / "out" / "report.html").read_text("utf-8")


def test_a_job_of_experience_alone_is_guarded(folder):
    (folder / "job.toml").write_text(f"{SECTION}\n[guards]\nrows_fall = 0.1\n[output]\nfolder = 'out'")
    assert fc.run(folder / "job.toml").table.num_rows == 4
    CLAIMS[:1].write_parquet(folder / "c.parquet")
    with pytest.raises(fc.FastcredError, match=r"rows used in \[experience\]"):
        fc.run(folder / "job.toml")


@pytest.mark.parametrize(("grain", "year_end"), [("quarter", 12), ("half-year", 3), ("month", 12)])
def test_a_trend_model_reads_its_periods(grain, year_end):
    columns = {"start": "inception", "end": "expiry", "claim_date": "loss_date"}
    book = experience(*samples.terms_and_payments(60, 3), **columns, as_of=2024, grain=grain, year_end=year_end)
    own = {"risk": "policy", "period": "period", "loss": "loss", "weight": "exposure", "grain": grain}
    fit, _ = heard(fc.hachemeister, book, **own)
    numbered = pl.DataFrame(book.table).with_columns(pl.col("period").rank("dense"))
    expected, _ = heard(fc.hachemeister, numbered, **own | {"grain": None})
    close(values(fit.premiums, "premium"), values(expected.premiums, "premium"), 1e-7)
