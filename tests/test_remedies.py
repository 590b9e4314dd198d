"""An error that names a remedy is followed by each of them, and the run must then work."""

import pytest

import fastcred as fc
from fastcred.pricing.engine.statuses import STATUSES as PRICING
from fastcred.reserving.statuses import STATUSES as RESERVING
from nightly import Night
from remedies import CASES, pricing, reserving
from support import cli, price

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
BOOK, RUNNING = pricing.BOOK, reserving.RUNNING


@pytest.mark.parametrize(("match", "call", "data", "arguments", "remedies"), CASES)
def test_following_the_remedy_makes_the_run_work(match, call, data, arguments, remedies):
    with pytest.raises(fc.InputError, match=match):
        call(data, **arguments)
    for remedy in remedies:
        own = {
            name: one for name, one in (arguments | remedy).items() if one is not None or name in ("weight", "factors")
        }
        result = call(own.pop("data", data), **own)
        figures = {fc.Run: ("totals", "reserve"), fc.Tariff: ("summary", "deviance")}.get(type(result))
        table, column = ("premiums", "premium") if isinstance(result, fc.Fit) else figures or (None, None)
        assert getattr(result, table)[column].null_count == 0 if table else result is not None


def test_every_status_that_fails_has_a_case():
    """`no amounts` names causes and no remedy, and is an error only beside other triangles."""
    failures = {one.text for statuses in (PRICING, RESERVING) for one in statuses.values() if one.remedy}
    assert {text for text in failures if not any(one.id in text for one in CASES)} == {"no amounts"}


def test_remedies_for_folders(tmp_path):
    BOOK.write_csv(tmp_path / "a.txt")
    with pytest.raises(fc.InputError, match="Name other files with a glob"):
        price(tmp_path)
    assert price(tmp_path / "*.txt").rows.read == BOOK.height
    BOOK.write_csv(tmp_path / "a.csv")
    BOOK.write_parquet(tmp_path / "a.parquet")
    with pytest.raises(fc.InputError, match="Choose with a glob") as error:
        price(tmp_path)
    assert price(str(error.value).split("'")[-2]).rows.read == BOOK.height


@pytest.mark.parametrize(
    ("wrong", "match", "right"),
    [
        ("--cumulative --out x.csv", "add --out-format csv", "--cumulative --out x --out-format csv"),
        ("--cumulative --out-format csv", "print with --format", "--cumulative --format csv"),
        ("", "--incremental", "--incremental"),
        ("--cumulative --draws 9", "add such a --method", "--cumulative --draws 9 --method bootstrap"),
    ],
)
def test_remedies_for_flags(tmp_path, wrong, match, right):
    RUNNING.write_csv(tmp_path / "paid.csv")
    command = ["reserve", "paid.csv", "--origin", "origin", "--valuation", "year", "--value", "paid"]
    failed, done = (cli(*command, *flags.split(), cwd=tmp_path) for flags in (wrong, right))
    assert (failed.returncode, match in failed.stderr, done.returncode) == (2, True, 0)


TARIFF, RENEWALS = {"data": "book", "loss": "claims", "weight": "exposure", "factors": "zone"}, {"data": "book"}


@pytest.mark.parametrize(
    ("wrong", "match", "right"),
    [
        ({"price": {"strict": True}}, r"Move that to \[options\]", {"options": {"strict": True}}),
        ({"price": {"period": None, "backtest": 1}}, "with period", {"price": {"backtest": 1}}),
        ({"output": {"state": "out/state"}}, "apart from it", {}),
        (
            {"caps": {"up": 0.1, "on": "charged"}},
            r"Add \[renewals\]",
            {"caps": {"up": 0.1, "on": "charged"}, "renewals": RENEWALS},
        ),
        (
            {"price": None, "glm": TARIFF, "caps": {"up": 0.1}},
            'Set on = "charged"',
            {"price": None, "glm": TARIFF, "caps": {"up": 0.1, "on": "charged"}, "renewals": RENEWALS},
        ),
    ],
)
def test_remedies_for_jobs(tmp_path, wrong, match, right):
    night = Night(tmp_path).add("1.parquet", BOOK)
    with pytest.raises(fc.InputError, match=match):
        night.plan(**wrong).run()
    assert night.plan(**right).run().rows.read == BOOK.height
