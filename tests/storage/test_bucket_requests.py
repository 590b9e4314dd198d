"""What is sent to S3, and keys that SeaweedFS cannot hold, against a stand-in."""

import io
import os
import pickle

import deltalake
import polars as pl
import pytest

import fastcred as fc
import stand_in_s3
from fastcred.storage.paths import locate, naming_storage_errors, scan_parquet
from saving import BOOK
from servers import KEY, SECRET, assert_no_secret
from support import price

EXPECTED = price(BOOK).premiums


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """The stand-in, for a user with no settings of their own."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))
    with stand_in_s3.running() as server:
        yield server


def content(rows, ending="parquet"):
    file = io.BytesIO()
    getattr(rows, f"write_{ending}")(file)
    return file.getvalue()


def read(s3, key, **options):
    return price(fc.Source(f"s3://lake/{key}", storage_options=s3.options | options))


def tokens_sent(s3):
    return {request.get("x-amz-security-token") or None for request in s3.requests}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("AWS_USE_FIPS_ENDPOINT", "false"),
        ("AWS_USE_FIPS_ENDPOINT", "true"),
        ("AWS_USE_DUALSTACK_ENDPOINT", "false"),
        ("AWS_PAGER", "less "),
        ("AWS_IOT_ENDPOINT", "things"),
        ("AZURE_STORAGE_ENDPOINT", "of another cloud"),
        ("AWS_ENDPOINT_URL", "overruled by the options"),
    ],
)
def test_a_variable_that_is_not_used_refuses_nothing(s3, monkeypatch, name, value):
    s3.objects["book.parquet"] = content(BOOK)
    monkeypatch.setenv(name, value)
    assert read(s3, "book.parquet").premiums == EXPECTED


def test_a_fips_endpoint_must_be_named(s3, monkeypatch):
    monkeypatch.setenv("AWS_USE_FIPS_ENDPOINT", "true")
    with pytest.raises(fc.InputError, match="Name it in AWS_ENDPOINT_URL"):
        _ = locate("s3://lake/book").bucket.settings


def test_a_switch_is_not_taken_for_an_address():
    settings = locate("az://lake/book", {"azure_use_fabric_endpoint": False}).bucket.settings
    assert settings.options["azure_use_fabric_endpoint"] == "false"


def test_a_variable_does_not_overrule_the_endpoint_in_silence(s3, monkeypatch):
    s3.objects["book.parquet"] = content(BOOK)
    with stand_in_s3.running() as other:
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", other.options["aws_endpoint_url"])
        with pytest.raises(fc.InputError, match="set AWS_ENDPOINT_URL in its place"):
            read(s3, "book.parquet")
        monkeypatch.delenv("AWS_ENDPOINT_URL_S3")
        monkeypatch.setenv("AWS_ENDPOINT_URL", other.options["aws_endpoint_url"])
        assert read(s3, "book.parquet").premiums == EXPECTED
    assert other.requests == []


@pytest.mark.parametrize("key", ["table", "slashes"])
def test_keys_are_sent_with_their_own_token_alone(s3, tmp_path, monkeypatch, key):
    deltalake.write_deltalake(tmp_path / "table", BOOK.to_arrow())
    for file in tmp_path.rglob("*.*"):
        s3.objects[file.relative_to(tmp_path).as_posix()] = file.read_bytes()
    s3.objects |= {"slashes//0.parquet": content(BOOK[:30]), "slashes/1.parquet": content(BOOK[30:])}
    (tmp_path / ".aws").mkdir()
    profile = "[default]\naws_access_key_id = a\naws_secret_access_key = b\naws_session_token = of-the-profile\n"
    (tmp_path / ".aws" / "credentials").write_text(profile)

    def tokens_of_a_run(**options):
        s3.requests.clear()
        assert read(s3, key, **options).premiums == EXPECTED
        assert all(KEY in request["authorization"] for request in s3.requests)
        return tokens_sent(s3)

    assert tokens_of_a_run() == {None}
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "another")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "of-the-environment")
    assert tokens_of_a_run() == {None}
    assert tokens_of_a_run(aws_session_token="given") == {"given"}
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    assert tokens_of_a_run() == {"of-the-environment"}


def test_no_library_keeps_its_limit_on_a_whole_request(s3):
    bucket = locate("s3://lake/book", s3.options).bucket
    polars_options = bucket.settings.polars_arguments()["storage_options"]
    for options in (bucket.client.client_options, polars_options, bucket.settings.delta_options()):
        assert (options["timeout"], options["read_timeout"]) == ("7days", "20s")
    assert bucket._upload_client(4_000_000).client_options["read_timeout"] == "220s"


def test_a_transfer_may_pause_until_the_read_timeout(s3):
    s3.objects["book.parquet"] = content(BOOK)
    path = locate("s3://lake/book.parquet", s3.options)
    s3.pause_seconds = 1
    assert scan_parquet([path]).collect().equals(BOOK)
    s3.pause_seconds = 30
    path = locate("s3://lake/book.parquet", s3.options | {"read_timeout": "100ms", "max_retries": 0})
    with pytest.raises(fc.FastcredError, match="Cannot reach"), naming_storage_errors(path):
        scan_parquet([path]).collect()


@pytest.mark.parametrize("ending", ["parquet", "csv"])
@pytest.mark.parametrize("path", ["book", "book//", "book/*/*"])
def test_keys_with_two_slashes_are_read(s3, monkeypatch, ending, path):
    for (year,), rows in BOOK.partition_by("year", as_dict=True, include_key=False).items():
        slashes = ["/", "//", "/./"][year % 3]
        s3.objects[f"book/year={year}{slashes}0.{ending}"] = content(rows, ending)
    s3.objects["book//"] = b""
    monkeypatch.setenv("AWS_PROFILE", "not read")
    fit = price(fc.Source(f"s3://lake/{path}", storage_options=s3.options), period="year")
    assert fit.premiums["premium"].to_pylist() == pytest.approx(EXPECTED["premium"].to_pylist(), 1e-12)
    assert {file["file"] for file in fit.inputs} == {f"s3://lake/{key}" for key in s3.objects if key != "book//"}


@pytest.mark.parametrize("path", ["lines//motor", "lines//motor/0.parquet", "lines//motor/*.parquet", "lines/*/*"])
def test_an_address_with_two_slashes(s3, path):
    s3.objects["lines//motor/0.parquet"] = content(BOOK)
    s3.objects["lines//motor2"] = b""
    assert read(s3, path).premiums == EXPECTED
    s3.objects = {"lines/motor/0.parquet": content(BOOK)}
    assert read(s3, path).premiums == EXPECTED


def test_a_worker_can_read_a_key_with_two_slashes(s3):
    s3.objects["book//0.csv"] = b"rows"
    path = locate("s3://lake/book", s3.options).load() / "0.csv"
    assert pickle.loads(pickle.dumps(path)).open().read() == b"rows"
    s3.objects["book//0.csv"] = b"more"
    with pytest.raises(fc.FastcredError, match=r"book//0.csv' changed while") as failure:
        path.open().read()
    assert_no_secret(failure.value, repr(path.bucket.settings.keys))
    assert SECRET not in repr(path.bucket.settings.polars_arguments())


def test_keys_that_differ_only_in_their_slashes_are_refused(s3):
    s3.objects |= {"book//0.parquet": content(BOOK), "book/0.parquet": content(pl.concat([BOOK, BOOK]))}
    with pytest.raises(fc.InputError, match=r"book//0.parquet' and .*book/0.parquet' .* Remove or rename one"):
        read(s3, "book")
    assert read(s3, "book//0.parquet").rows.read == len(BOOK)
    assert read(s3, "book/0.parquet").rows.read == 2 * len(BOOK)


@pytest.mark.parametrize("path", ["book", "book/*.parquet", "book/full.parquet", "book/full.parquet/"])
def test_the_marker_of_a_folder_is_no_file(s3, path):
    s3.objects |= dict.fromkeys(["book/", "book/empty.parquet/", "book/full.parquet/", "book/full.parquet/a.b/"], b"")
    s3.objects["book/full.parquet/0.parquet"] = content(BOOK)
    assert read(s3, path).premiums == EXPECTED


def test_an_empty_file_is_no_marker(s3):
    s3.objects |= {"book/0.parquet": content(BOOK), "book/1.parquet": b""}
    with pytest.raises(fc.FastcredError, match=r"1\.parquet"):
        read(s3, "book")
