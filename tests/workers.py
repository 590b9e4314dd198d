"""A real cluster on loopback, and the comparison of its results with one machine's."""

import os
import warnings
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import dask
import distributed
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from fastcred.cluster.local import local_cluster


class Workers:
    """Reached as a remote cluster would be, with TLS credentials from Dask's configuration."""

    def __init__(self, stack):
        self._stack, self.processes, self.local = stack, [], stack.enter_context(local_cluster(0))
        self.address, certificate = self.local.address, str(self.local.folder / "certificate.pem")
        files = {"ca-file": certificate, "client.cert": certificate, "client.key": str(self.local.folder / "key.pem")}
        stack.enter_context(dask.config.set({f"distributed.comm.tls.{name}": file for name, file in files.items()}))
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))
        self.refill()

    def refill(self):
        self.processes = [one for one in self.processes if one.poll() is None]
        while len(self.processes) < 2:
            self.processes.append(self._stack.enter_context(self.local.start_worker()))
            self._stack.callback(self.processes[-1].kill)
        self.client.wait_for_workers(2, timeout=120)

    def kill(self, address):
        [pid] = self.client.run(os.getpid, workers=[address]).values()
        [process] = [one for one in self.processes if one.pid == pid]
        process.kill()
        return process.wait()

    def compare(self, function, data, *arguments, options=fc.Options(), **keywords):  # noqa: B008
        """Tables, row counts, settings and warnings. Returns the cluster's result."""
        outcomes = []
        for scheduler in (None, self.address):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = function(data, *arguments, **keywords, options=replace(options, scheduler=scheduler))
            outcomes.append((result, sorted(str(one.message) for one in caught if one.category is fc.FastcredWarning)))
        (alone, expected), (shared, heard) = outcomes
        assert heard == expected
        assert_same(shared, alone)
        return shared

    def fail_alike(self, function, data, match, options=fc.Options(), **keywords):  # noqa: B008
        for scheduler in (None, self.address):
            with pytest.raises(fc.InputError, match=match):
                function(data, **keywords, options=replace(options, scheduler=scheduler))


@contextmanager
def running():
    with ExitStack() as stack:
        yield Workers(stack)


def _floats(column):
    while pa.types.is_large_list(column.type):
        column = column.combine_chunks().flatten() if isinstance(column, pa.ChunkedArray) else column.flatten()
    return column.to_numpy(zero_copy_only=False) if pa.types.is_floating(column.type) else None


def assert_same(shared, alone):
    """Figures agree to 1e-12, of themselves or of their column's largest."""
    assert (type(shared), shared.rows, shared.inputs) == (type(alone), alone.rows, alone.inputs)
    assert {**shared.settings, "options": None} == {**alone.settings, "options": None}
    assert set(shared._tables) == set(alone._tables)
    for name, table in alone._tables.items():
        theirs = shared._tables[name]
        assert (theirs.schema, theirs.num_rows) == (table.schema, table.num_rows), name
        for column in table.column_names:
            if (known := _floats(table[column])) is None:
                assert theirs[column].to_pylist() == table[column].to_pylist(), (name, column)
            else:
                scale = np.abs(known[np.isfinite(known)]).max(initial=0)
                np.testing.assert_allclose(
                    _floats(theirs[column]), known, 1e-12, 1e-12 * scale, True, f"{name} {column}"
                )


def in_files(folder, frame: pl.DataFrame, count=3, suffix="parquet"):
    folder.mkdir(exist_ok=True)
    for index, part in enumerate(frame.iter_slices(-(-frame.height // count))):
        getattr(part, f"write_{suffix}")(folder / f"{index}.{suffix}")
    return folder
