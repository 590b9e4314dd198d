"""A user's column may have any name, even one of ours."""

import polars as pl
import pytest

import fastcred as fc
from fastcred.jobs.check import check_job
from support import LENIENT
from terms import CLAIMS, COLUMNS, TERMS, claims

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
OVERLAPPING = pl.concat([TERMS, TERMS[:1]])
STRAY = pl.concat([CLAIMS, claims(("Z", "2024-01-01", 1.0))]).with_columns(claim=pl.Series([*"wxyz"]))
ROLES = COLUMNS | {"keep": "zone", "claim_id": "claim"}
FACTORS = pl.DataFrame({"development": [12, 24], "to_ultimate": [1.5, 1.1]})
OURS = ["period", "exposure", "earned_premium", "claims", "loss", "excess", "development_factor", "trend_factor"]


def renamed(frame, names):
    return pl.DataFrame({names.get(name, name): values for name, values in frame.to_dict().items()})


def experience(**names):
    roles = {role: names.get(column, column) for role, column in ROLES.items()}
    tables = renamed(OVERLAPPING, names), renamed(STRAY, names)
    return fc.experience(*tables, **roles, as_of=2024, cap=100, develop=FACTORS, trend=0.1, options=LENIENT)


@pytest.mark.parametrize("column", ROLES.values())
def test_renaming_a_column_changes_no_figure(column):
    usual = experience()
    for name in [*OURS, "reason", "count", "^a$", "*"]:
        book = experience(**{column: name})
        assert (book.periods, book.balance) == (usual.periods, usual.balance)
        for table in ("table", "unmatched", "overlaps"):
            expected = getattr(usual, table)
            names = {column: name, name: f"fastcred_{name}"} if column in expected.column_names else {}
            expected = expected.rename_columns([names.get(old, old) for old in expected.column_names])
            assert getattr(book, table) == expected


def test_our_column_gives_way_until_its_name_is_free():
    book = experience(policy="loss", zone="fastcred_loss")
    assert book.table["fastcred_fastcred_loss"] == experience().table["loss"]
    assert "'loss' is a column of the policies, so the table's own is 'fastcred_fastcred_loss'" in str(book)


def test_a_job_prices_and_reports_such_a_table(tmp_path):
    names = {"zone": "exposure", "claim": "reason"}
    renamed(TERMS, names).write_csv(tmp_path / "p.csv")
    renamed(STRAY, names).write_csv(tmp_path / "c.csv")
    keys = ROLES | {"keep": "exposure", "claim_id": "reason", "policies": "p.csv", "claims": "c.csv"}
    lines = [
        "price = {data = 'experience', risk = 'policy', loss = 'loss', weight = 'fastcred_exposure'}",
        "options.max_rejected = 1",
        "output.folder = 'out'",
        *(f"experience.{key} = '{value}'" for key, value in keys.items()),
    ]
    (job := tmp_path / "job.toml").write_text("\n".join(lines))
    check_job(job, lambda _: None)
    assert sum(fc.run(job).premiums["weight"].to_pylist()) == pytest.approx(4, abs=0.01)
    assert "no such risk" in (tmp_path / "out" / "report.html").read_text("utf-8")
