"""Small tables of policy terms and claims."""

import polars as pl

import fastcred as fc

COLUMNS = {
    "risk": "policy",
    "start": "start",
    "end": "end",
    "premium": "written",
    "claim_date": "day",
    "amount": "paid",
}


def terms(*rows, more=()):
    return pl.DataFrame(list(rows), ["policy", "start", "end", "written", *more], orient="row")


def claims(*rows, more=()):
    return pl.DataFrame(list(rows), ["policy", "day", "paid", *more], orient="row")


TERMS = terms(
    ("A", "2023-07-01", "2024-06-30", 366.0, "north"),
    ("A", "2024-07-01", "2025-06-30", 730.0, "south"),
    ("B", "2023-01-01", "2023-12-31", 100.0, "north"),
    ("B", "2024-01-01", "2024-12-31", 200.0, "north"),
    more=["zone"],
)
CLAIMS = claims(("A", "2024-06-30", 50.0), ("A", "2024-07-01", 500.0), ("B", "2023-01-01", 20.0))


def experience(policies=TERMS, losses=CLAIMS, **arguments):
    return fc.experience(policies, losses, **COLUMNS | arguments)


def rows(book, *names):
    return pl.DataFrame(book.table).select(names).rows()


def balance(book):
    return book.balance.to_pylist()[0]
