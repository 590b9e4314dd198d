import csv

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.sources.opening import open_parts
from saving import text

CELLS = st.text('ab",; \n\xa0é€', max_size=20) | st.text("ab1.=", max_size=70)


@settings(max_examples=200)
@given(
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, end, quoting):
    rows = [["1", "2", "3"], *rows, ["4", "5", "6" * 99]]  # lines well before the end take the quick way
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    path.write_bytes(text([["x", "y", "z"], *rows], separator, end, quoting=quoting).encode())
    [part], _ = open_parts(path, WantedColumns(others=["x", "y", "z"]))
    frame = pl.concat(part.chunks())
    frame.to_arrow(compat_level=pl.CompatLevel.newest()).validate(full=True)
    assert frame.rows() == [tuple(cell.strip(" \xa0") or None for cell in [*row, "", ""][:3]) for row in rows]
