"""The benchmarks' files: generated once, seeded, and written with Polars' defaults."""

import uuid
from collections.abc import Callable
from functools import partial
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


def _with_incurred(count: int) -> pl.DataFrame:
    """Case reserves are a noisy share of what is still to be paid."""
    rows = samples.triangles(count, 10)
    share = (0.6 ** (pl.col("year") - pl.col("origin"))) * np.random.default_rng(1).gamma(20, 0.02, rows.height)
    return rows.with_columns(incurred=pl.col("paid") + share * pl.col("premium"))


def _mixed() -> pl.DataFrame:
    counts = {4: 40_000, 10: 40_000, 25: 4000, 120: 20}
    parts = (
        samples.triangles(count, size).with_columns(company=f"{size}/" + pl.col("company"))
        for size, count in counts.items()
    )
    return pl.concat(parts)


def _in_cents(risks: int = 1_000_000) -> pl.DataFrame:
    """The book with amounts as a ledger rounds them, and 200 sectors whose risks lie among each other."""
    sector = (pl.col("policy") % 200).cast(pl.Int32)
    level = pl.lit(pl.Series(np.random.default_rng(2).gamma(20, 0.05, 200))).gather(sector)
    return samples.book(risks, 10).with_columns(
        pl.col("exposure").round(2), loss=(pl.col("loss") * level).round(2), sector=sector
    )


def _uuid_keys() -> pl.DataFrame:
    book, random = _in_cents(), np.random.default_rng(3)
    keys = pl.Series([str(uuid.UUID(bytes=random.bytes(16))) for _ in range(1_000_001)])
    return _shuffled(book.with_columns(policy=keys.gather(book["policy"])))


def _write_lake(folder: Path, files: int) -> None:
    """A folder for each year, with Decimal amounts in Snappy files of 10,000 rows."""
    book = _in_cents(1000 * files).with_columns(pl.col("exposure", "loss").cast(pl.Decimal(18, 2)))
    parts = book.with_columns(part=pl.col("policy").hash(1) % (files // 10))
    for (year, part), rows in parts.partition_by("year", "part", as_dict=True, include_key=False).items():
        (folder / f"year={year}").mkdir(parents=True, exist_ok=True)
        rows.write_parquet(folder / f"year={year}" / f"part-{part:05}.snappy.parquet", compression="snappy")


def _payments(rows: int = 20_000_000, segments: int = 2000) -> pl.DataFrame:
    """Ten years of dated payments, in the order in which they were made. A tenth lie ahead, and are left out."""
    random, days, start = np.random.default_rng(0), 3652, 16_436  # from 2015-01-01
    accident = random.integers(0, days, rows)
    dates = {"accident": accident + start, "paid_on": accident + random.gamma(1.2, 400, rows).astype(int) + start}
    segment = pl.Series([f"S{one:05}" for one in range(segments)]).gather(random.integers(0, segments, rows))
    frame = pl.DataFrame({"segment": segment, **dates, "paid": random.lognormal(6, 1.2, rows).round(2)})
    past = frame.filter(pl.col("paid_on") < start + days).sort("paid_on", maintain_order=True)
    return past.with_columns(pl.col(*dates).cast(pl.Int32).cast(pl.Date))


def _correlated(rows: int = 2_000_000, levels: int = 500) -> pl.DataFrame:
    """Text factors that all follow one hidden score, as region, car and bonus do, and two numeric terms."""
    random = np.random.default_rng(0)
    score, exposure = random.normal(size=rows), random.uniform(0.1, 1, rows)
    numeric = {"age": random.integers(18, 90, rows).astype(float), "value": random.normal(9.5, 0.6, rows) + score / 5}
    factors, effect = {}, -2.3 - (numeric["age"] - 45) / 100 + (numeric["value"] - 9.5) / 5
    for name, size in zip(LEVELS, (levels, 22, 12, 11, 8, 6, 4, 2), strict=True):
        codes = (size * (0.5 + 0.14 * (score + random.normal(size=rows)))).astype(int).clip(0, size - 1)
        factors[name] = pl.Series([f"L{one}" for one in range(size)]).gather(codes)
        effect += random.normal(0, 0.2, size)[codes]
    amounts = {"exposure": exposure, "claims": random.poisson(exposure * np.exp(effect))}
    return pl.DataFrame({"policy": np.arange(rows) // 4} | factors | numeric | amounts)


def _write_terms(folder: Path, count: int) -> None:
    """Five yearly terms for each policy, in the order in which they began, and two payments for a claim on a tenth."""
    random, risks = np.random.default_rng(0), count // 5
    month = np.datetime64("2020-01") + 12 * np.arange(5)[:, None] + random.integers(12, size=risks)
    day = random.integers(28, size=risks)
    start, stop = ((one.astype("datetime64[D]") + day).ravel() for one in (month, month + 12))
    terms = pl.DataFrame(
        {
            "policy": np.tile(random.permutation(risks) + 10_000_000, 5),
            "zone": pl.Series([f"zone {one}" for one in range(20)]).gather(np.tile(random.integers(20, size=risks), 5)),
            "inception": start,
            "expiry": stop - 1,
            "written": random.gamma(4, 100, count).round(2),
        }
    )
    term = random.integers(count, size=count // 10)
    claims = terms.select("policy")[term].with_columns(
        claim=np.arange(len(term)), loss_date=start[term] + random.integers(365, size=len(term))
    )
    folder.mkdir(parents=True, exist_ok=True)
    terms.sort("inception", maintain_order=True).write_parquet(folder / "terms.parquet")
    payments = pl.concat([claims, claims]).with_columns(paid=random.lognormal(6.5, 1.5, 2 * len(term)).round(2))
    _shuffled(payments).write_parquet(folder / "payments.parquet")


FOLDERS = {
    "lake": partial(_write_lake, files=1000),
    "lake-small": partial(_write_lake, files=100),
    "terms": partial(_write_terms, count=10_000_000),
    "terms-small": partial(_write_terms, count=1_000_000),
}
MAKERS: dict[str, Callable[[], pl.DataFrame]] = {
    "sorted": _book,
    "cents": _in_cents,
    "uuid": _uuid_keys,
    "payments": _payments,
    "payments-small": lambda: _payments(2_000_000, 200),
    "correlated": _correlated,
    "correlated-small": lambda: _correlated(200_000, 50),
    "shuffled": lambda: _shuffled(_book()),
    "text": lambda: _text("POL"),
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
    "triangles-incurred": lambda: _with_incurred(10_000),
    "triangles-incurred-100k": lambda: _with_incurred(100_000),
    "triangles-incurred-small": lambda: _with_incurred(10),
    "triangles-100k": lambda: samples.triangles(100_000, 10),
    "triangles-shuffled": lambda: _shuffled(samples.triangles(100_000, 10)),
    "triangles-monthly": _monthly,
    "triangles-mixed": _mixed,
}
SMALL = {  # a file like each of the others, on which to load the kernels
    **dict.fromkeys(MAKERS, "rated-10k"),
    **{name: "triangle" for name in MAKERS if name.startswith("triangle")},
    "triangles-100k": "triangles-1k",
    "triangles-incurred-100k": "triangles-incurred-small",
    "triangles-incurred": "triangles-incurred-small",
    "policies": "policies-small",
    "text": "text-small",
}


def path(name: str) -> Path:
    """Parquet, unless the name ends in .csv or is that of a folder."""
    if name in FOLDERS:
        if not (FOLDER / name).exists():
            FOLDERS[name](FOLDER / f"{name}.partial")
            (FOLDER / f"{name}.partial").rename(FOLDER / name)
        return FOLDER / name
    file = FOLDER / (name if name.endswith(".csv") else f"{name}.parquet")
    if not file.exists():
        FOLDER.mkdir(exist_ok=True)
        frame, partial = MAKERS[file.stem](), file.with_suffix(".partial")
        frame.write_csv(partial) if file.suffix == ".csv" else frame.write_parquet(partial)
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
            _copy(frame, index, name == "uuid" or "shuffled" in name or "text" in name).write_parquet(
                partial / f"{index}.parquet"
            )
        partial.rename(folder)
    return folder
