"""Addresses and settings, where no server is needed."""

import sys

import pytest

import fastcred as fc
from fastcred.storage.paths import locate
from saving import BOOK
from servers import PASSWORD, SECRET, assert_no_secret
from support import price

AZURE = {"azure_storage_account_name": "account", "azure_storage_account_key": "a2V5"}


@pytest.mark.parametrize(
    ("url", "options", "kind"),
    [
        ("gs://lake/a/b.csv", {"google_skip_signature": True}, "GCSStore"),
        ("az://lake/a/b.csv", AZURE, "AzureStore"),
        ("abfss://lake@account.dfs.core.windows.net/a/b.csv", AZURE, "AzureStore"),
    ],
)
def test_other_stores_get_their_client(url, options, kind):
    path = locate(url, options)
    assert (str(path), path.key, type(path.bucket.client).__name__) == (url, "a/b.csv", kind)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: f"https://host/book.csv?X-Amz-Signature={SECRET}", "does not open https://"),
        (lambda: f"postgresql://me:{PASSWORD}@host/db", "give a query"),
        (lambda: f"s3://key:{SECRET}@lake/book", "holds a password"),
        (lambda: f"az://lake/book?sv=1&sig={SECRET}", "holds a password"),
        (lambda: fc.Source("s3://lake/book", storage_options={"aws_secert": SECRET}), "aws_secert.*storage_options"),
        (lambda: fc.Source("s3://lake/book", storage_options=SECRET), "settings by name"),
        (lambda: fc.Query("select 1", f"mysql://me:{PASSWORD}@host/db"), "with odbc"),
        (lambda: fc.Query("select 1", f"postgresql://me:x@{PASSWORD}@host/db"), "%40"),
        (lambda: fc.Query("select 1", f"postgresql://me:{PASSWORD}/x@host/db"), "%40"),
        (lambda: fc.Query("select 1", f"postgresql://host/db?password=x {PASSWORD}"), "%40"),
        (lambda: fc.Query("select 1", f"postgresql://host/db?password=x&{PASSWORD}"), "%40"),
        (lambda: fc.Source("s3://lake/book", storage_options={"aws_session_token": f"{SECRET}\r"}), "line end"),
        (lambda: fc.Source("s3://lake/book", storage_options={"aws_endpoint_url": "localhost:1"}), "https://"),
        (lambda: fc.Query("select 1"), "either uri or odbc"),
    ],
)
def test_wrong_addresses_are_refused_without_their_secrets(data, message):
    with pytest.raises(fc.InputError, match=message) as failure:
        price(data())
    assert_no_secret(failure.value)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (f'{{ query = "select 1", uri = "postgresql://me:{PASSWORD}@host/db" }}', 'uri_env = "VARIABLE"'),
        (f'{{ query = "select 1", odbc = "DSN=a;PWD={PASSWORD}" }}', 'odbc_env = "VARIABLE"'),
        (f'{{ query = "select 1", uri_env = "postgresql://me:{PASSWORD}@host/db" }}', "not its value"),
        ('{ query = "select 1", uri_env = "FASTCRED_UNSET" }', "FASTCRED_UNSET, is not set"),
        (f'{{ path = "s3://a/b", storage_options = {{ aws_secret_access_key = "{SECRET}" }} }}', "storage_options_env"),
        (f'{{ query = "select 1", uri = "postgresql://me:{PASSWORD}@host/db"', "not valid TOML"),
        ('{ path = "a.csv", uri_env = "HOME" }', "either a path, or a query"),
    ],
)
def test_a_job_file_may_hold_no_secret(tmp_path, data, message):
    (tmp_path / "job.toml").write_text(f"[output]\nfolder = 'out'\n[price]\nrisk = 'a'\nloss = 'b'\ndata = {data}")
    with pytest.raises(fc.InputError, match=message) as failure:
        fc.run(tmp_path / "job.toml")
    assert_no_secret(failure.value)


@pytest.mark.parametrize(
    ("module", "extra", "data"),
    [
        ("obstore.store", "cloud", "s3://lake/book"),
        ("adbc_driver_sqlite.dbapi", "database", fc.Query("select 1", "sqlite:///book.db")),
        ("adbc_driver_postgresql.dbapi", "database", fc.Query("select 1", "postgresql://host/db")),
        ("arrow_odbc", "odbc", fc.Query("select 1", odbc="DSN=a")),
        ("pyreadstat", "sas", "book.xpt"),
        ("deltalake", "delta", "table"),
    ],
)
def test_a_missing_extra_is_named(module, extra, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.xpt").write_text("x")
    (tmp_path / "table" / "_delta_log").mkdir(parents=True)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(fc.InputError, match=rf"pip install '\.\[{extra}\]'"):
        price(data)


def test_version_is_for_delta_tables(tmp_path):
    import deltalake

    BOOK.write_parquet(tmp_path / "book.parquet")
    with pytest.raises(fc.InputError, match="version is for Delta tables"):
        price(fc.Source(tmp_path / "book.parquet", version=1))
    for rows in (BOOK[:30], BOOK[30:]):
        deltalake.write_deltalake(tmp_path / "table", rows.to_arrow(), mode="append")
    with pytest.raises(fc.InputError, match=r"no version 2\. Its latest is 1"):
        price(fc.Source(tmp_path / "table", version=2))
    for version, rows in enumerate((30, len(BOOK))):
        data = f"{{ path = 'table', version = {version} }}"
        job = f"price = {{ data = {data}, risk = 'policy', loss = 'loss' }}\noutput = {{ folder = 'out', state = 's' }}"
        (tmp_path / "job.toml").write_text(job)
        result = fc.run(tmp_path / "job.toml")
        assert (result.rows.read, {one["version"] for one in fc.load(tmp_path / "out").inputs}) == (rows, {version})
    assert "Read 1 new file" in result.notes[0]
