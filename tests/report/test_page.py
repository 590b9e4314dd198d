import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import polars as pl
import pytest

import fastcred as fc
from fastcred import samples
from fastcred.report.page import render
from nightly import RESERVE, Night
from runoff import lines, reserve
from saving import heard
from support import cli, outside, price, random_book

HOSTILE = "<script>document.title='run'</script>\"><img src=x>{{7*7}}&amp;"
BOOK = random_book(1, 30).with_columns(
    zone=pl.format(HOSTILE.replace("{", "{{").replace("}", "}}") + "{}", pl.col("policy") % 3)
)
TAGS = (
    "html head meta link title style body h1 h2 h3 p a b i nav div span ul li section figure figcaption table thead tr"
)
TAGS += " br wbr tbody th td svg g line text rect circle polyline"
TITLES = [
    *("Needs attention", "Credibility against exposure", "Own mean against premium", "Changes since the last run"),
    *("The largest movers", "Drift in the parameters", "Back-test of premiums", "with its 95% interval"),
    *("The largest triangle", "Development", "Reserves by method", "Cash flows", "Back-test of reserves"),
    *("Rejected rows", "Settings"),
]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links |= {value for name, value in attributes if name in ("src", "href") and value[0] != "#"}

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    night = Night(tmp_path_factory.mktemp("job")).add("1.parquet", BOOK.filter(pl.col("year") < 2015))
    samples.triangles(3, 7).with_columns(company=pl.lit(HOSTILE)).write_parquet(night.home / "claims.parquet")
    night.plan(
        {"risk": ["zone", "policy"], "prior": "glm", "backtest": 1},
        {"report": True},
        glm={"data": "book", "loss": "loss", "weight": "exposure", "factors": "zone", "family": "gamma"},
        reserve=RESERVE | {"by": ["company", "line"], "method": ["mack", "chain-ladder"], "backtest": 1},
        options={"max_rejected": 0.5},
    ).run()
    heard(night.add("2.parquet", pl.concat([BOOK.filter(year=2015), BOOK[:1].with_columns(exposure=-1.0)])).run)
    return night


def test_the_page_is_whole_offline_and_keeps_text_as_text(night):
    page = Page(html := (night.out / "report.html").read_text("utf-8"))
    assert [title for title in TITLES if title not in page.text] == []
    assert (page.tags - set(TAGS.split()), page.links, "url(" in html) == (set(), {"data:,"}, False)
    assert HOSTILE in page.text
    assert not re.search(r"\b(nan|inf|None)\b", html)
    total = pl.DataFrame(fc.load(night.out).totals).filter(method="mack")["reserve"].sum()
    assert f"{total:,.0f}" in page.text
    assert page.text.index("Reserve by mack") < page.text.index("1 of ") < page.text.index("Credibility against")


def test_in_a_browser(night, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update" + " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def browse(flag):
        command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", flag]
        return subprocess.run(
            [*command, (night.out / "report.html").as_uri()], capture_output=True, timeout=120, check=True
        )

    page = Page(browse("--dump-dom").stdout.decode())
    assert (page.tags - set(TAGS.split()), [title for title in TITLES if title not in page.text]) == (set(), [])
    browse(f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12


MODELS = {
    "Trend lines": lambda **own: fc.hachemeister(BOOK, risk="policy", by="zone", **own),
    "the period that is priced": lambda **own: fc.hachemeister(
        BOOK, risk="policy", degree=2, intercept="origin", **own
    ),
    "hierarchical": lambda **own: fc.hierarchical(BOOK, levels=["zone", "policy"], **own),
    "crossed": lambda **own: fc.crossed(BOOK.with_columns(age=pl.col("policy") % 4), factors=["zone", "age"], **own),
    "evolutionary-counts": lambda **own: fc.evolutionary_counts(BOOK, risk="policy", **own),
    "loaded premium": lambda **own: fc.buhlmann_straub(BOOK, risk="policy", loading=fc.EsscherLoading(0.01), **own),
    "Squared error saved": lambda **own: fc.backtest_premiums(BOOK, risk="policy", **own),
    "Intercept": lambda period, **own: fc.glm(BOOK, factors="zone", numeric=period, family="normal", **own),
    "box_cox": lambda period, **own: fc.glm(BOOK, factors=["zone", period], family="gamma", **own).check(BOOK),
}


@pytest.mark.parametrize("words", MODELS)
def test_any_result_has_a_report(tmp_path, words):
    heard(MODELS[words], loss="loss", weight="exposure", period="year")[0].write(tmp_path, "csv")
    assert words in Page(render(tmp_path).decode()).text


def test_one_wild_triangle_in_a_total_is_named(tmp_path):
    columns = {"origin": "AccidentYear", "valuation": "DevelopmentYear", "value": "CumPaidLoss", "cumulative": True}
    heard(fc.reserve, outside("schedule_p.parquet"), **columns, by=["GRCODE", "LOB"], as_of=1997)[0].write(tmp_path)
    assert "33499 / othliab alone has a reserve of -16.66M" in Page(render(tmp_path).decode()).text


def test_the_page_does_not_grow_with_the_data(tmp_path):
    price(samples.book(200_000, 2)).write(tmp_path / "premiums")
    columns = {name: one for name, one in RESERVE.items() if name != "data"}
    fc.reserve(samples.triangles(2, 150), **columns, by="line", method="mack").write(tmp_path / "reserves")
    assert max(len(render(tmp_path / name)) for name in ("premiums", "reserves")) < 500_000


def test_a_report_goes_with_its_result_and_spares_other_files(tmp_path):
    price(BOOK).write(out := tmp_path / "out")
    assert (cli("report", out).returncode, (out / "report.html").exists()) == (0, True)
    price(BOOK).write(out)
    assert not (out / "report.html").exists()
    (out / "report.html").write_text("mine")
    assert "would be overwritten" in cli("report", out).stderr
    price(BOOK).write(out)
    assert (out / "report.html").read_text("utf-8") == "mine"


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
def test_the_selection_leads_and_errors_add_at_the_correlation(tmp_path):
    methods = ["chain-ladder", "bootstrap", "mack", fc.Selection(methods={"a": "mack"})]
    run = reserve(lines(), methods, by="line", correlation=1, diagnostics=True, discount=0.02)
    run.write(tmp_path / "out")
    top = render(tmp_path / "out").decode().partition("<section")[0]
    assert top.index("Reserve by selection") < top.index("Reserve by chain-ladder")
    joint_error = pl.DataFrame(run.totals).filter(method="selection")["std_error"].sum()
    assert f"\u00b1 {joint_error:.3g}" in top
    assert "at a correlation of 1" in top
    assert " discounted" in top


@pytest.mark.parametrize("stored", [False, True])
def test_a_diagnostic_finding_needs_attention(stored, tmp_path):
    data = lines(1).with_columns(incurred=0.9 * pl.col("paid"))
    reserve(data, fc.ChainLadder(tail=1), incurred="incurred", diagnostics=stored).write(tmp_path / "out")
    top = render(tmp_path / "out").decode().partition("<section")[0]
    assert "The diagnostics find \u201cpaid above incurred\u201d in 1 of" in top
    assert "Nothing needs attention" not in top


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
def test_the_charged_premium_leads_where_the_rates_have_moved(tmp_path):
    night = Night(tmp_path).plan(
        {"prior": "rate", "variance_power": 1}, {"report": True}, renewals={"data": "renewals.parquet"}
    )
    book = random_book().with_columns(rate=12.0)
    night.add("book.parquet", book)
    for rate in (12.0, 9.0):
        book.filter(year=2010).with_columns(rate=rate).write_parquet(tmp_path / "renewals.parquet")
        night.run()
    first_tile = (night.out / "report.html").read_text().partition('class="tiles"')[2].partition("</div>")[0]
    assert "Mean charged premium" in first_tile
    assert "-25.00% on last run" in first_tile
