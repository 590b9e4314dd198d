"""Losses above the cap are in no price, and every view of the result says so."""

import polars as pl
import pytest

import fastcred as fc
from saving import heard
from terms import CLAIMS, COLUMNS, TERMS, experience

SENTENCE = "Losses of 400.00 (70.18% of all losses) lie above the cap of 100, and no price includes them."


def test_the_warning_has_the_amount_and_the_load_that_restores_it():
    book, warnings = heard(experience, cap=100)
    assert warnings.startswith(SENTENCE)
    assert f"multiply the premiums by {570 / 170:.4f}" in warnings
    assert SENTENCE in str(book)


def test_the_amount_is_developed_like_the_losses():
    with pytest.warns(fc.FastcredWarning, match=r"Losses of 800\.00 \(70\.18%"):
        experience(cap=100, as_of=2024, develop=pl.DataFrame({"development": [12], "to_ultimate": [2.0]}))


def test_a_cap_that_no_claim_passes_is_not_mentioned():
    assert "above the cap" not in str(experience(cap=500))


def test_a_job_shows_it_once_among_what_needs_attention(tmp_path):
    TERMS.write_csv(tmp_path / "p.csv")
    CLAIMS.write_csv(tmp_path / "c.csv")
    keys = COLUMNS | {"policies": "p.csv", "claims": "c.csv", "cap": 100}
    lines = ["output.folder = 'out'", *(f"experience.{key} = {value!r}" for key, value in keys.items())]
    (tmp_path / "job.toml").write_text("\n".join(lines))
    result, _ = heard(fc.run, tmp_path / "job.toml")
    assert SENTENCE in str(result)
    assert (tmp_path / "out" / "report.html").read_text("utf-8").count(SENTENCE) == 1
