"""How rows are written: Parquet, Arrow, delimited text and workbooks."""
