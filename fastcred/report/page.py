"""The page: totals and what needs attention first, then each step, the rejected rows and the settings."""

import json
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import polars as pl

from fastcred.core.errors import FastcredError, InputError, first_line
from fastcred.core.version import __version__
from fastcred.results import store
from fastcred.results.display import printable
from fastcred.results.folder import REPORT, is_report, write_whole
from fastcred.results.loading import steps_of
from fastcred.storage.paths import AnyPath

from . import experience, pricing, reserving, review, tariff
from .sections import Section, StoredStep, Table, Tile, table
from .text import as_shown

SECTIONS: dict[str, Callable[[StoredStep], Section]] = {
    "price": pricing.section,
    "price_backtest": pricing.backtest,
    "glm": tariff.section,
    "checks": tariff.checks,
    "reserve": reserving.section,
    "reserve_backtest": reserving.backtest,
    "experience": experience.section,
}
MOST_WARNINGS, MOST_REJECTED, MOST_FILES = 30, 20, 12


def _with_change(tile: Tile, totals: list[dict[str, Any]]) -> Tile:
    for one in totals:
        if one["name"].lower() == tile.title.lower() and one["previous"] and one["current"] is not None:
            change = f"{(one['current'] - one['previous']) / abs(one['previous']):+.2%} on last run"
            return tile._replace(note="\n".join(filter(None, [tile.note, change])))
    return tile


def _rows(steps: Mapping[str, StoredStep]) -> Section:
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


def render(folder: AnyPath) -> bytes:
    manifest = store.checked_manifest(folder)
    records, job = steps_of(manifest), manifest["settings"].get("job", {})
    steps = {name: StoredStep(folder, manifest, records[name]) for name in SECTIONS if name in records}
    main = [name for name in steps if not name.endswith("_backtest")] or list(steps)
    try:
        sections = [SECTIONS[name](step) for name, step in steps.items()]
        sections += [review.section(steps["reserve"])] if "reserve" in steps else []
        sections.append(_rows({name: steps[name] for name in main}))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"Cannot read {str(folder)!r}: {first_line(error)}. Write the result again.") from error
    sections.append(_settings({name: records[name] for name in main}, job))
    warnings = [printable(one)[:700] for one in job.get("warnings", ())]
    attention = [*(one for section in sections for one in section.attention), *warnings[:MOST_WARNINGS]]
    attention += [f"{len(warnings) - MOST_WARNINGS:,} more warnings are in run.json."] * (len(warnings) > MOST_WARNINGS)
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    text = template.render(
        title=as_shown(_title(folder, job)),
        time=job.get("time", "")[:16].replace("T", " "),
        version=__version__,
        tiles=[_with_change(tile, job.get("totals", [])) for section in sections for tile in section.tiles],
        attention=attention,
        sections=sections,
    )
    return text.encode("utf-8", "backslashreplace")


def write(folder: AnyPath, path: Path | None) -> Path:
    """Write the report, by default into a local result's folder or else the working one. It replaces only a report."""
    page, path = render(folder), path or (folder / REPORT if isinstance(folder, Path) else Path(REPORT))
    if path.exists() and not is_report(path):
        raise InputError(f"{str(path)!r} is not a fastcred report, and would be overwritten. Name another with --out.")
    try:
        write_whole(path, page)
    except OSError as error:
        raise FastcredError(f"Cannot write {str(path)!r}: {first_line(error)}.") from error
    return path
