"""Job folders for the tests."""

import json

import polars as pl

import fastcred as fc
from support import close

PRICE = {"data": "book", "risk": "policy", "period": "year", "loss": "loss", "weight": "exposure"}
RESERVE = {"data": "claims.parquet", "origin": "origin", "valuation": "year", "value": "paid", "cumulative": True}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(one)}" for key, one in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


class Night:
    def __init__(self, home):
        self.home, self.job, self.out, self.state = home, home / "job.toml", home / "out", home / "state"
        (home / "book").mkdir(parents=True)
        self.plan()

    def plan(self, price=(), output=(), **sections):
        """Keys and sections that are None are left out."""
        output = {"folder": "out", "state": "state", "report": False, **dict(output)}
        sections = {"price": None if price is None else PRICE | dict(price), "output": output, **sections}
        lines = [
            f"[{name}]\n" + "".join(f"{key} = {toml(one)}\n" for key, one in own.items() if one is not None)
            for name, own in sections.items()
            if own is not None
        ]
        self.job.write_text("\n".join(lines))
        return self

    def add(self, name, rows):
        path = self.home / "book" / name
        rows.write_csv(path) if path.suffix == ".csv" else rows.write_parquet(path)
        return self

    def run(self, **keywords):
        return fc.run(self.job, **keywords)

    def bytes(self):
        return {path: path.read_bytes() for folder in (self.out, self.state) for path in folder.iterdir()}


def same(ours, theirs, rtol=1e-10):
    ours, theirs = (pl.DataFrame(one).drop("iterations", strict=False) for one in (ours, theirs))
    assert ours.schema == theirs.schema
    for left, right in zip(ours, theirs, strict=True):
        while left.dtype == pl.List:
            left, right = left.explode(), right.explode()
        if left.dtype.is_float():
            close(left.to_numpy(), right.to_numpy(), rtol, 1e-12)
        else:
            assert left.equals(right)
