import polars as pl
import pytest

import fastcred as fc
from books import MODELS, book, quietly
from fastcred.jobs.explain import explain
from nightly import Night
from saving import heard
from support import close, price

pytestmark = pytest.mark.filterwarnings("ignore:.*more than the caps allow")
BOOK = book().with_columns(pl.format("zone {}", "zone").alias("zone"))
OLD, NEW = BOOK.filter(pl.col("year") < 2017), BOOK.filter(year=2017).with_columns(pl.col("loss") * 1.3)
TARIFF = {"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "gamma"}
CAPS = {"up": 0.02, "down": 0.02}


def steps(folder, *key):
    """The steps by name, after checking that each column adds up to its last row."""
    table = pl.DataFrame(explain(folder, list(key))[1])
    for name in {"amount", "previous_amount", "effect"} & set(table.columns):
        close(table[name][:-1].sum(), table[name][-1], 1e-12, 1e-12)
    return {row["step"]: row for row in table.to_dicts()}


def test_a_credibility_premium_by_hand(tmp_path):
    rows = pl.DataFrame({"policy": ["a", "a", "b"], "loss": [10, 30, 0], "exposure": 1})
    price(rows, structure={"collective": 8, "within": 6, "between": 1}).write(tmp_path)
    found = steps(tmp_path, "a")
    assert {name: (one["figure"], one["amount"]) for name, one in found.items()} == {
        "collective": (8, 8),
        "own experience": (20, 12),
        "credibility": (0.25, -9),
        "premium": (None, 11),
    }


@pytest.mark.parametrize("name", MODELS)
def test_every_model_adds_up(name, tmp_path):
    (result := quietly(name, BOOK)).write(tmp_path)
    row = result.premiums.to_pylist()[5]
    assert steps(tmp_path, *(str(row[key]) for key in result.settings["risk"]))["premium"]["amount"] == row["premium"]


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_a_move_is_split_among_its_causes(tmp_path, format):
    own = {"prior": "glm", "loading": {"name": "variance", "alpha": 0.5}}
    night = Night(tmp_path).add("1.parquet", OLD)
    night.plan(
        own, {"format": format}, glm=TARIFF, renewals={"data": "renewals.parquet"}, caps=CAPS | {"on": "charged"}
    )
    BOOK.unique("policy", keep="first").sort("policy").write_parquet(tmp_path / "renewals.parquet")
    before, after = night.run(), night.add("2.parquet", NEW).run()
    found = steps(night.out, "7")
    assert list(found) == ["collective", "own experience", "credibility", "tariff", "loading", "cap", "premium"]
    charged = [one.renewals["capped_loaded_premium"][7].as_py() for one in (before, after)]
    assert [found["premium"][name] for name in ("previous_amount", "amount")] == charged
    rates = [one.glm.predict(BOOK.filter(policy=7))["rate"][0].as_py() for one in (before, after)]
    old, new = (one.premiums.to_pylist()[7] for one in (before, after))
    close(found["tariff"]["effect"], (rates[1] - rates[0]) * new["relativity"])
    close(found["own experience"]["effect"], rates[0] * old["z"] * (new["mean"] - old["mean"]))


def test_large_losses_and_caps_without_renewals(tmp_path):
    night = Night(tmp_path).plan({"robust": True, "by": "zone"}, caps=CAPS).add("1.parquet", OLD)
    night.run()
    result = night.add("2.parquet", NEW.with_columns(pl.col("loss") * pl.when(policy=4).then(50).otherwise(1))).run()
    found = steps(night.out, "4")
    [row] = pl.DataFrame(result.premiums).filter(policy=4).to_dicts()
    trimmed = row["z"] * (row["mean"] - row["ordinary_mean"])
    close(found["large losses"]["amount"], result.structure["excess"][0].as_py() - trimmed)
    assert found["premium"]["effect"] == pl.DataFrame(result.premium_changes).filter(policy=4)["change"][0]
    assert steps(night.out, "zone 0", "4") == steps(night.out, "policy=4") == found


def test_a_tariff_alone(tmp_path):
    night = Night(tmp_path).plan(
        None, glm=TARIFF, renewals={"data": "renewals.parquet", "key": "policy"}, caps=CAPS | {"on": "charged"}
    )
    BOOK.unique("policy", keep="first").sort("policy").write_parquet(tmp_path / "renewals.parquet")
    night.add("1.parquet", OLD).run()
    row, found = night.add("2.parquet", NEW).run().renewals.to_pylist()[2], steps(night.out, "2")
    close([found["tariff"]["amount"], found["premium"]["amount"]], [row["rate"], row["capped_rate"]])


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (["zone=zon 1", "3"], "Did you mean 'zone 1'"),
        (["1", "2", "3"], "named by 'zone', 'policy'"),
        (["zone=zone 1"], "6 risks have"),
    ],
)
def test_wrong_keys(key, message, tmp_path):
    price(BOOK, by="zone").write(tmp_path)
    with pytest.raises(fc.InputError, match=message):
        explain(tmp_path, key)


@pytest.mark.filterwarnings("ignore:.*a risk that the fit has not seen")
def test_a_renewal_with_a_premium_of_its_own_is_explained_as_charged(tmp_path):
    known, night = BOOK["policy"][0], Night(tmp_path).add("1.parquet", BOOK)
    pl.DataFrame({"policy": [known, 10**6], "exposure": 0.5}).write_csv(tmp_path / "renewals.csv")
    night.plan({"loading": {"name": "variance", "alpha": 0.01}}, renewals={"data": "renewals.csv"})
    for _ in range(2):
        for row in night.run().renewals.to_pylist():
            close(steps(tmp_path / "out", str(row["policy"]))["premium"]["amount"], row["loaded_premium"])


def test_the_previous_premium_is_what_the_row_was_charged_or_else_its_risks(tmp_path):
    (first, second), night = BOOK["policy"].unique().sort()[:2], Night(tmp_path).add("1.parquet", OLD)
    night.plan({"model": "hachemeister", "intercept": "barycenter"}, renewals={"data": "renewals.csv"})
    pl.DataFrame({"policy": [first], "year": 2018}).write_csv(tmp_path / "renewals.csv")
    before = heard(night.run)[0]
    pl.DataFrame({"policy": [first, second], "year": 2018}).write_csv(tmp_path / "renewals.csv")
    heard(night.add("2.parquet", NEW).run)
    previous = [steps(night.out, str(one))["premium"]["previous_amount"] for one in (first, second)]
    close(previous, [before.renewals["premium"][0].as_py(), before.premiums["premium"][1].as_py()])
