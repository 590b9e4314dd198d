"""The benchmarks' files: generated once, seeded, and written with Polars' defaults."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from fastcred import samples

FOLDER = Path(__file__).parent / "data"
LEVELS = {f"factor_{index}": size for index, size in enumerate((42, 12, 10, 8, 6, 20, 5, 3), 1)}


def _book() -> pl.DataFrame:
    return samples.book(1_000_000, 10)


def _rated(risks: int) -> pl.DataFrame:
    """The book with 200 zones, 10 age bands, a trend and a drift for each risk, claim counts and manual rates."""
    book, random = samples.book(risks, 10), np.random.default_rng(1)
    policy, time = np.divmod(np.arange(book.height), 10)
    zone, age = policy * 200 // risks, random.integers(0, 10, risks)[policy]
    effect = (
        random.normal(0, 0.1, 200)[zone] + random.normal(0, 0.1, 10)[age] + random.normal(0, 0.05, (200, 10))[zone, age]
    )
    effect += (
        random.normal(0.02, 0.04, risks)[policy] * (time - 4.5) + random.normal(0, 0.1, (risks, 10)).cumsum(1).ravel()
    )
    claims = random.poisson(0.2 * book["exposure"].to_numpy() * np.exp(effect))
    return book.with_columns(
        zone=zone, age=age, loss=book["loss"] * np.exp(effect), claims=claims, manual=90.0 + 2 * age
    )


def _policies(size: int = 5_000_000) -> pl.DataFrame:
    """Levels of uneven weight, with claim counts, their amount, and a size that is always positive."""
    random = np.random.default_rng(0)
    factors = {name: random.choice(count, size, p=random.dirichlet([2] * count)) for name, count in LEVELS.items()}
    numeric = {name: random.normal(size=size) for name in ("age", "value", "density")}
    effect = sum(random.normal(0, 0.2, LEVELS[name])[codes] for name, codes in factors.items())
    rate, exposure = 0.1 * np.exp(effect + sum(numeric.values()) / 10), random.uniform(0.1, 1, size)
    claims = random.poisson(rate * exposure)
    amounts = {
        "claims": claims,
        "amount": random.gamma(2 * claims, 900),
        "size": random.gamma(4 * exposure, rate * 2500),
    }
    return pl.DataFrame(factors | numeric | amounts | {"exposure": exposure})


def _shuffled(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.sample(fraction=1, shuffle=True, seed=0)


def _text(prefix: str) -> pl.DataFrame:
    return _book().sort("year", "policy").with_columns(policy=prefix + pl.col("policy").cast(pl.String).str.zfill(8))


def _monthly() -> pl.DataFrame:
    month = pl.col("origin", "year") + 12 * 2025 - 2025
    return samples.triangles(1000, 120).with_columns(month // 12 * 100 + month % 12 + 1)


def _mixed() -> pl.DataFrame:
    counts = {4: 40_000, 10: 40_000, 25: 4000, 120: 20}
    parts = (
        samples.triangles(count, size).with_columns(company=f"{size}/" + pl.col("company"))
        for size, count in counts.items()
    )
    return pl.concat(parts)


MAKERS: dict[str, Callable[[], pl.DataFrame]] = {
    "sorted": _book,
    "shuffled": lambda: _shuffled(_book()),
    "text": lambda: _text("POL"),
    "long-text-shuffled": lambda: _shuffled(_text("MOTOR/PRIVATE/")),
    "portfolios": lambda: _book().with_columns(line=(pl.col("policy") - 1) // 100),
    "rated-sorted": lambda: _rated(1_000_000),
    "rated-shuffled": lambda: _shuffled(_rated(1_000_000)),
    "rated-100k": lambda: _rated(100_000),
    "rated-10k": lambda: _rated(10_000),
    "policies": _policies,
    "policies-small": lambda: _policies(50_000),
    "text-small": lambda: samples.book(100, 10).with_columns(pl.col("policy").cast(pl.String)),
    "small": lambda: samples.book(100, 10),
    "triangle": lambda: samples.triangles(1, 10),
    "triangles-1k": lambda: samples.triangles(1000, 10),
    "triangles-10k": lambda: samples.triangles(10_000, 10),
    "triangles-100k": lambda: samples.triangles(100_000, 10),
    "triangles-shuffled": lambda: _shuffled(samples.triangles(100_000, 10)),
    "triangles-monthly": _monthly,
    "triangles-mixed": _mixed,
}
SMALL = {  # a file like each of the others, on which to load the kernels
    **dict.fromkeys(MAKERS, "rated-10k"),
    **{name: "triangle" for name in MAKERS if name.startswith("triangle")},
    "triangles-100k": "triangles-1k",
    "policies": "policies-small",
    "text": "text-small",
}


def path(name: str) -> Path:
    """Parquet, unless the name ends in .csv."""
    file = FOLDER / (name if name.endswith(".csv") else f"{name}.parquet")
    if not file.exists():
        FOLDER.mkdir(exist_ok=True)
        frame, partial = MAKERS[file.stem](), file.with_suffix(".partial")
        frame.write_csv(partial, float_precision=4) if file.suffix == ".csv" else frame.write_parquet(partial)
        partial.rename(file)
    return file


def _copy(frame: pl.DataFrame, index: int, spread: bool) -> pl.DataFrame:
    """With new keys. If `spread`, every risk gets a row in each of the ten copies."""
    if "company" in frame.columns:
        return frame.with_columns(company=f"{index}/" + pl.col("company"))
    if "policy" not in frame.columns:
        return frame
    if not spread:
        return frame.with_columns(pl.col("policy", *["zone"] * ("zone" in frame.columns)) + index * 1_000_000)
    digit = (pl.col("year") + index) % 10
    if frame.schema["policy"] == pl.String:
        return frame.with_columns(pl.col("policy") + digit.cast(pl.String))
    return frame.with_columns(pl.col("policy") * 10 + digit)


def tenfold(name: str) -> Path:
    """A folder of ten files, with ten times the rows and ten times the risks or triangles."""
    folder = FOLDER / f"{name}-tenfold"
    if not folder.exists():
        frame, partial = pl.read_parquet(path(name)), folder.with_suffix(".partial")
        partial.mkdir(exist_ok=True)
        for index in range(10):
            _copy(frame, index, "shuffled" in name or "text" in name).write_parquet(partial / f"{index}.parquet")
        partial.rename(folder)
    return folder
