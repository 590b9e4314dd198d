"""Reading from S3 and writing to it, against SeaweedFS."""

import gzip
import io
import json
import os
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import botocore.session
import deltalake
import polars as pl
import pyreadstat
import pytest

import fastcred as fc
import servers
from fastcred.pricing.engine.book.reader import Book
from fastcred.storage.buckets import Bucket
from fastcred.storage.paths import locate
from saving import BOOK, ROWS, workbook
from servers import SECRET, assert_no_secret
from support import CASES, cli, close, price, values
from terms import experience

JOB = """
[price]
data = {{ path = "{0}/book", storage_options = {{ read_timeout = "3s", max_retries = 0 }} }}
risk = "policy"
period = "year"
loss = "loss"
weight = "exposure"
[output]
folder = "{1}"
state = "state"
"""


@pytest.fixture(scope="module")
def server():
    with servers.running(servers.S3) as own:
        yield own


class Prefix:
    def __init__(self, server):
        self.key, self.client = secrets.token_hex(4), server.start().client()
        self.url = f"s3://lake/{self.key}"

    def put(self, name, content):
        if isinstance(content, pl.DataFrame):
            write = {"csv": content.write_csv, "arrow": content.write_ipc}.get(
                name.split(".")[-1], content.write_parquet
            )
            write(content := io.BytesIO())
            content = content.getvalue()
        self.client.put(f"{self.key}/{name}", content)
        return f"{self.url}/{name}"

    def names(self, folder):
        start = f"{self.key}/{folder}/"
        return sorted(one["path"].removeprefix(start) for one in self.client.list(start).collect())

    def read(self, name):
        return bytes(self.client.get(f"{self.key}/{name}").bytes())


@pytest.fixture
def lake(server, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in server.options.items():
        monkeypatch.setenv(name.upper(), value)
    return Prefix(server)


def same(fit, book=BOOK, **arguments):
    close(values(fit.premiums, "premium"), values(price(book, **arguments).premiums, "premium"), 1e-12)


@pytest.mark.parametrize(
    "name", ["a é#%20?.parquet", "000000_0", "b.csv", "b.csv.gz", "b.arrow", "b.xlsx", "b.sas7bdat"]
)
def test_an_object_of_every_format(lake, name, tmp_path):
    pyreadstat.write_sas7bdat(BOOK, tmp_path / "sas")
    contents = {"b.csv.gz": gzip.compress(BOOK.write_csv().encode()), "b.sas7bdat": (tmp_path / "sas").read_bytes()}
    contents["b.xlsx"] = workbook(tmp_path / "b.xlsx", book=ROWS).read_bytes()
    fit = price(url := lake.put(name, contents.get(name, BOOK)), period="year")
    assert fit.premiums == price(BOOK).premiums
    assert (fit.inputs[0]["file"], len(fit.inputs[0]["etag"])) == (url, 32)


def test_a_long_text_object_is_read_in_ranges(lake):
    book = pl.concat([BOOK] * 5000)
    assert price(lake.put("long.csv", book)).premiums == price(book).premiums


def test_prefixes_globs_and_partitions(lake):
    for (year,), rows in BOOK.partition_by("year", as_dict=True, include_key=False).items():
        lake.put(f"book/year={year}/0.parquet", rows)
    lake.put("book/_SUCCESS", b"")
    lake.put("book2/0.parquet", BOOK)
    for path in ("book", "book/", "book/*/*.parquet", "bo?k/**/0.parquet", "book/year=201[0-5]"):
        same(price(f"{lake.url}/{path}", period="year"))
    same(price(f"{lake.url}/book/year=201[01]", period="year"), BOOK.filter(pl.col("year") < 2012))
    lake.put("book/_temporary/1.parquet", BOOK)
    with pytest.warns(fc.FastcredWarning, match="_temporary/1.parquet"):
        same(price(f"{lake.url}/book"))
    with pytest.raises(fc.InputError, match="twice"):
        price([f"{lake.url}/book2", f"{lake.url}/book2/0.parquet"])
    lake.put("book2/cut.parquet", lake.read("book2/0.parquet")[:-20])
    with pytest.raises(fc.InputError, match=r"cut\.parquet.*damaged"):
        price(f"{lake.url}/book2")


def test_an_empty_folder_that_is_named_like_a_file(lake, server):
    lake.put("book/0.parquet", BOOK)
    keys = {name: value for name, value in server.options.items() if "key" in name}
    client = botocore.session.Session().create_client("s3", "us-east-1", endpoint_url=server.endpoint, **keys)
    client.put_object(Bucket="lake", Key=f"{lake.key}/book/x.parquet/", Body=b"")
    same(price(f"{lake.url}/book"))
    bucket = locate(lake.url).bucket  # SeaweedFS has no keys with '//', but it checks the signatures of their client
    bucket.irregular_keys["any"] = f"{lake.key}/book/0.parquet"
    assert bucket.read("any", range=(0, 4), if_match=f'"{bucket.head("any").etag}"') == b"PAR1"


def test_a_listing_of_over_a_thousand_objects(lake):
    book = pl.concat([BOOK] * 20)[:1010]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda at: lake.put(f"book/{at:04}.parquet", book[at]), range(len(book))))
    fit = price(f"{lake.url}/book")
    assert (len(fit.inputs), fit.premiums) == (1010, price(book).premiums)


def test_nothing_to_read(lake):
    lake.put("marked/_SUCCESS", b"x")
    messages = {"empty/": "No object or prefix matches", "a.csv": "No object", "*/*.csv": "No object"}
    for path, message in (messages | {"marked": "no Parquet"}).items():
        with pytest.raises(fc.InputError, match=message):
            price(f"{lake.url}/{path}")
    with pytest.raises(fc.InputError, match=r"s3://absent/book.*No such object or bucket"):
        price("s3://absent/book")


@pytest.mark.parametrize("path", ["book", "book/0.parquet"])
def test_wrong_credentials(lake, path):
    lake.put("book/0.parquet", BOOK)
    wrong = {"aws_secret_access_key": f"{SECRET}!"}
    source = fc.Source(f"{lake.url}/{path}", storage_options=wrong)
    with pytest.raises(fc.InputError, match=r"Access to 's3://lake/.*credentials") as reading:
        price(source)
    with pytest.raises(fc.InputError, match="credentials") as writing:
        price(BOOK).write(f"{lake.url}/out", storage_options=wrong)
    assert_no_secret(reading.value, writing.value, source)


def test_delta_at_a_version(lake, server):
    url, options = f"{lake.url}/table", server.options | {"allow_http": "true"}
    for rows, mode in ((BOOK[:30], "error"), (BOOK, "overwrite")):
        deltalake.write_deltalake(url, rows.to_arrow(), mode=mode, partition_by=["year"], storage_options=options)
    for version, rows, read in ((None, BOOK, 1), (0, BOOK[:30], 0)):
        same(fit := price(fc.Source(url, version=version), period="year"), rows)
        fit.write(f"{lake.url}/out")
        assert {(one["table"], one["version"]) for one in json.loads(lake.read("out/run.json"))["inputs"]} == {
            (url, read)
        }
    with pytest.warns(fc.FastcredWarning, match="without its log"):
        price(f"{url}/year=*/*.parquet")


def test_an_object_that_is_replaced_in_mid_read(lake, monkeypatch):
    url, clean = lake.put("book.parquet", BOOK), Book._clean
    monkeypatch.setattr(Book, "_clean", lambda *own: lake.put("book.parquet", BOOK[1:]) and clean(*own))
    with pytest.raises(fc.FastcredError, match="changed while it was being read"):
        price(url)


@pytest.mark.parametrize("format", ["parquet", "xlsx"])
def test_results_are_written_whole(lake, monkeypatch, format):
    url, fits, write = f"{lake.url}/out", [price(BOOK[at:]) for at in range(3)], Bucket.write
    fits[0].write(url, format)
    lake.put("out/notes.txt", b"mine")
    seen = []

    def watched(bucket, key, content):
        seen.append(fc.load(url).premiums)
        write(bucket, key, content)

    monkeypatch.setattr(Bucket, "write", watched)
    fits[1].write(url, format)
    assert len(seen) > 1
    assert all(one == fits[0].premiums for one in seen)
    fits[2].write(url, format)
    manifest = json.loads(lake.read("out/run.json"))
    assert fc.load(url).premiums == fits[2].premiums
    assert {name.split("/")[0] for name in lake.names("out")} == {
        "run.json",
        "notes.txt",
        manifest["run"],
        manifest["previous_run"],
    }
    assert price(BOOK, structure=url).premiums == price(BOOK, structure=fits[2]).premiums


def test_a_prefix_that_is_not_ours_is_left_alone(lake):
    fit = price(lake.put("book/0.parquet", BOOK))
    with pytest.raises(fc.InputError, match="overlaps the input"):
        fit.write(f"{lake.url}/book")
    with pytest.raises(fc.InputError, match="not a fastcred result"):
        price(BOOK).write(f"{lake.url}/book")
    assert lake.names("book") == ["0.parquet"]


def test_a_night_reads_only_new_objects(lake, tmp_path, monkeypatch):
    (job := tmp_path / "job.toml").write_text(JOB.format(lake.url, f"{lake.url}/out"))
    lake.put("book/0.csv", BOOK[:30])
    fc.run(job)
    lake.put("book/1.csv", BOOK[30:])
    asked, read = [], Bucket.read
    monkeypatch.setattr(Bucket, "read", lambda bucket, key, **more: asked.append(key) or read(bucket, key, **more))
    same(result := fc.run(job))
    assert {key.rpartition("/")[2] for key in asked if "/book/" in key} - {"run.json"} == {"1.csv"}
    assert ("Read 1 new file" in result.notes[0], result.premium_changes.num_rows) == (True, 12)
    lake.put("book/0.csv", BOOK[:30].reverse())
    assert "Read 0 new files and 1 that changed" in fc.run(job).notes[0]
    assert_no_secret(tmp_path, *(lake.read(f"out/{name}") for name in lake.names("out")))
    assert any(name.endswith("/report.html") for name in lake.names("out"))


def test_a_job_names_variables_for_its_keys(lake, server, tmp_path, monkeypatch):
    lake.put("book/0.parquet", BOOK)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    monkeypatch.setenv("LAKE_SECRET", SECRET)
    named = 'storage_options_env = { aws_secret_access_key = "LAKE_SECRET" }'
    text = JOB.format(lake.url, f"{lake.url}/out").replace("storage_options =", f"{named}, storage_options =")
    (tmp_path / "job.toml").write_text(text + named)
    same(fc.run(tmp_path / "job.toml"))
    same(fc.load(f"{lake.url}/out", storage_options=server.options))
    assert_no_secret(tmp_path, lake.read("out/run.json"))


def test_the_command_line(lake, server, tmp_path):
    url, out = lake.put("raa.csv", (CASES / "raa.csv").read_bytes()), f"{lake.url}/out"
    flags = "--storage-options", f"aws_endpoint_url={server.endpoint}"
    own = {"env": {"AWS_ENDPOINT_URL": f"{server.endpoint}/wrong"}, "cwd": tmp_path}
    columns = "--origin", "origin", "--valuation", "year", "--value", "paid", "--cumulative"
    assert f"Wrote {out}" in cli("reserve", url, *columns, "--out", out, *flags, **own).stderr
    assert cli("report", out, *flags, **own).returncode == 0
    assert "52,135" in (tmp_path / "report.html").read_text("utf-8")


def test_stored_experience_is_data(lake):
    (book := experience(as_of=2024)).write(f"{lake.url}/book")
    assert price(f"{lake.url}/book").premiums == price(book).premiums


def test_workers_read_their_own_share(lake, server, monkeypatch):
    lake.put("book/0.parquet", BOOK[:30])
    lake.put("book/1.parquet", BOOK[30:])
    lake.put("more.csv", BOOK)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    monkeypatch.setattr("fastcred.ingest.parts.Part.batches", lambda *_: pytest.fail("the caller read rows"))
    source = fc.Source([f"{lake.url}/book", f"{lake.url}/more.csv"], storage_options=server.options)
    fit = price(source, options=fc.Options(scheduler="local", threads=1))
    monkeypatch.undo()
    same(fit, pl.concat([BOOK, BOOK]))


@pytest.mark.parametrize(("how", "ending"), [("frozen", "parquet"), ("frozen", "csv"), ("killed", "csv")])
def test_a_server_that_goes_away_in_mid_read(lake, server, tmp_path, monkeypatch, how, ending):
    (job := tmp_path / "job.toml").write_text(JOB.format(lake.url, "out"))
    lake.put(f"book/0.{ending}", BOOK[:30])
    fc.run(job)
    before, clean = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}, Book._clean
    lake.put(f"book/1.{ending}", BOOK[30:40])
    lake.put(f"book/2.{ending}", BOOK[40:])
    with server.freezing() if how == "frozen" else nullcontext(server.kill) as stop:
        monkeypatch.setattr(Book, "_clean", lambda *own: stop() or clean(*own))
        with pytest.raises(fc.FastcredError, match=r"Cannot reach 's3://lake/.*run again") as failure:
            fc.run(job)
    assert not isinstance(failure.value, fc.InputError)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before
    assert_no_secret(failure.value)
