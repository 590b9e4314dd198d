"""A book written as a ledger, in which exposure, claims and cancellations stand on rows of their own."""

import polars as pl


def as_ledger(book, seed=0):
    """Shuffled. The rows of each risk and period add up to the book's one."""
    exposure, loss = pl.col("exposure"), pl.col("loss")
    rows = [
        book.with_columns(exposure * 1.5, loss=0.0),
        book.with_columns(exposure * -0.5, loss=0.0),
        book.with_columns(loss * 0.25, exposure=0.0),
        book.with_columns(loss * 0.75, exposure=0.0),
    ]
    return pl.concat(rows).sample(fraction=1, shuffle=True, seed=seed)
