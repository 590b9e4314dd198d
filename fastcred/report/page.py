"""The page: totals and what needs attention first, then each step, the rejected rows and the settings."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import polars as pl

from fastcred.core.errors import InputError, first_line
from fastcred.core.version import __version__
from fastcred.results import store
from fastcred.results.display import printable
from fastcred.results.folder import REPORT, is_report
from fastcred.results.loading import steps_of
from fastcred.storage.disk import write_file
from fastcred.storage.paths import AnyPath

from . import experience, pricing, reserving, review, tariff, validation
from .sections import Scan, Section, StoredStep, Table, Tile, table
from .text import as_shown, short_number

SECTIONS: dict[str, Callable[[StoredStep], Section]] = {
    "price": pricing.section,
    "price_backtest": pricing.backtest,
    "glm": tariff.section,
    "frequency": partial(tariff.section, title="Frequency"),
    "severity": partial(tariff.section, title="Severity"),
    "validate": validation.section,
    "checks": tariff.checks,
    "reserve": reserving.section,
    "reserve_backtest": reserving.backtest,
    "experience": experience.section,
}
MOST_WARNINGS, MOST_REJECTED, MOST_FILES = 30, 20, 12


def _with_change(tile: Tile, totals: list[dict[str, Any]]) -> Tile:
    for one in totals:
        if one["name"].lower() == tile.title.lower() and one["previous"] and one["current"] is not None:
            change = f"{(one['current'] - one['previous']) / abs(one['previous']):+z.2%} on last run"
            return tile._replace(note="\n".join(filter(None, [tile.note, change])))
    return tile


def _charged_tiles(totals: list[dict[str, Any]]) -> list[Tile]:
    """What is charged leads, since the relativities can stand still while the rates under them move."""
    return [
        Tile(total["name"].capitalize(), short_number(total["current"], 5))
        for total in totals
        if total["kind"] == "charged" and total["current"] is not None
    ]


def rows_section(steps: Mapping[str, StoredStep]) -> Section:
    own = Section("Rows")
    counts = [{"step": name, **{key: f"{count:,}" for key, count in step.rows.items()}} for name, step in steps.items()]
    own.tables = [table("Every row is accounted for", pl.DataFrame(counts))._replace(numeric=[False, *[True] * 4])]
    for name, step in steps.items():
        if rejected := step.rows["rejected"]:
            own.attention.append(f"{rejected:,} of {step.rows['read']:,} rows of [{name}] were rejected.")
            reasons = (
                step.scan("rejected").group_by("reason").agg(rows=pl.len()).sort("rows", "reason", descending=True)
            )
            own.tables.append(table(f"Why rows of [{name}] were rejected", reasons.collect()))
            first = step.scan("rejected").head(MOST_REJECTED).collect()
            own.tables.append(table(f"Rejected rows of [{name}]", first, MOST_REJECTED, total=rejected))
    return own


def _settings(records: Mapping[str, Any], job: Mapping[str, Any]) -> Section:
    def listing(title: str, values: Mapping[str, Any]) -> Table:
        rows = [
            [as_shown(key), printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))[:600]]
            for key, value in values.items()
            if value not in (None, [], {})
        ]
        return Table(title, [], [False, False], rows, "")

    own = Section("Settings", " ".join(map(as_shown, job.get("notes", ()))))
    for name, record in records.items():
        files = [Path(one["file"]).name if "file" in one else one["query"] for one in record["inputs"]]
        more = f" and {len(files) - MOST_FILES:,} more" * (len(files) > MOST_FILES)
        own.tables.append(
            listing(f"[{name}]", {**record["settings"], "files": ", ".join(files[:MOST_FILES]) + more or None})
        )
    own.tables += [
        listing(f"[{name}]", job["written"][name]) for name in ("caps", "guards") if name in job.get("written", ())
    ]
    return own


def _title(folder: AnyPath, job: Mapping[str, Any]) -> str:
    file = Path(job.get("file", ""))
    return (
        (folder.resolve() if isinstance(folder, Path) else folder).name
        if not job
        else file.parent.name
        if file.stem == "job"
        else file.stem
    )


def _scan(folder: AnyPath, manifest: Mapping[str, Any], name: str) -> pl.LazyFrame:
    """Parquet is scanned, so that a report reads little of a large table."""
    if (path := folder / manifest["tables"][name]["file"]).suffix == ".parquet" and isinstance(path, Path):
        return pl.scan_parquet(path, glob=False)
    return pl.DataFrame(store.read(folder, [name])[1][name]).lazy()


def stored_steps(scan: Scan, manifest: Mapping[str, Any]) -> dict[str, StoredStep]:
    records = steps_of(manifest)
    return {name: StoredStep(scan, manifest, records[name]) for name in SECTIONS if name in records}


def headline(sections: Sequence[Section], job: Mapping[str, Any]) -> dict[str, Any]:
    """The `tiles` and the points of `attention` that stand above these sections."""
    warnings = [printable(one)[:700] for one in job.get("warnings", ())]
    points = [point for section in sections for point in section.attention]
    attention = [point for point in points if not any(point in warning for warning in warnings)]
    attention += warnings[:MOST_WARNINGS]
    attention += [f"{len(warnings) - MOST_WARNINGS:,} more warnings are in run.json."] * (len(warnings) > MOST_WARNINGS)
    totals = job.get("totals", [])
    tiles = [*_charged_tiles(totals), *(tile for section in sections for tile in section.tiles)]
    tiles = [_with_change(tile, totals) for tile in tiles]
    return {"tiles": tiles, "attention": attention}


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("fastcred", "report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(name)


def page(title: str, sections: Sequence[Section], job: Mapping[str, Any], top: Mapping[str, Any] | None) -> bytes:
    time = job.get("time", "")[:16].replace("T", " ")
    text = template("page.html").render(
        title=as_shown(title), time=time, version=__version__, top=top, sections=sections
    )
    return text.encode("utf-8", "backslashreplace")


def render(folder: AnyPath) -> bytes:
    manifest = store.checked_manifest(folder)
    records, job = steps_of(manifest), manifest["settings"].get("job", {})
    steps = stored_steps(partial(_scan, folder, manifest), manifest)
    main = [name for name in steps if not name.endswith("_backtest")] or list(steps)
    try:
        sections = [SECTIONS[name](step) for name, step in steps.items()]
        sections += [review.section(steps["reserve"])] if "reserve" in steps else []
        sections.append(rows_section({name: steps[name] for name in main}))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"Cannot read {str(folder)!r}: {first_line(error)}. Write the result again.") from error
    sections.append(_settings({name: records[name] for name in main}, job))
    return page(_title(folder, job), sections, job, headline(sections, job))


def save(content: bytes, path: Path, remedy: str) -> None:
    """Write a page. It replaces only another that fastcred wrote."""
    if path.exists() and not is_report(path):
        raise InputError(f"{str(path)!r} is not a fastcred report, and would be overwritten. {remedy}")
    write_file(path, content.__bytes__)


def write(folder: AnyPath, path: Path | None) -> Path:
    """Write the report, by default into a local result's folder or else the working one."""
    path = path or (folder / REPORT if isinstance(folder, Path) else Path(REPORT))
    save(render(folder), path, "Name another with --out.")
    return path
