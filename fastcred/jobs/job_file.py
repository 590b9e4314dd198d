"""A job file, read and checked whole before any data is."""

import codecs
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from fastcred.core.arguments import check_choice, check_integer, check_number, column_names
from fastcred.core.descriptions import build_object, check_known_keys
from fastcred.core.errors import InputError, first_line
from fastcred.core.options import Format, Options
from fastcred.core.redaction import redacted
from fastcred.core.runner import check_call
from fastcred.earning.experience import experience
from fastcred.ingest.source import Source
from fastcred.ingest.sources.files import list_files, names_a_file, paths_of
from fastcred.pricing.functions import model_function
from fastcred.reserving.methods.registry import METHODS
from fastcred.reserving.reserve import reserve
from fastcred.reserving.review.pack import check_pack_target
from fastcred.results.folder import check_apart
from fastcred.results.target import check_target
from fastcred.storage.paths import AnyPath
from fastcred.tariff.glm import glm
from fastcred.tariff.loading import load_tariff, names_a_tariff
from fastcred.tariff.rating.rebalancing import check_total
from fastcred.tariff.rating.sql_dialects import checked_dialect
from fastcred.tariff.rating.table import check_table_name
from fastcred.tariff.result import Tariff
from fastcred.tariff.review.validation import check_validation

from . import places
from .calls import checked_arguments
from .history import history_folder

VERSION = 1
STEPS = ("experience", "glm", "severity", "rebalance", "validate", "price", "renewals", "reserve")
SECTIONS = (*STEPS, "caps", "guards", "options", "output")
TOML_HINTS = {
    "\\": "Write a path with backslashes in single quotes.",
    "\xa0": "The line has a no-break space, as text from a web page does: type a plain one.",
    "\u201c\u201d\u201e\u2018\u2019": "The line has curly quotes, as a word processor makes them: type straight ones.",
    "`": "Remove the lines of backticks.",
}
OWN_TARIFF, OWN_EXPERIENCE, OWN_RESERVE = "glm", "experience", "reserve"  # as values, these name a step of the job
LAST_RUN = "last"
METHOD_TABLES = ("factors", "pattern", "loss_ratio", "weights", "overrides")
Basis = Literal["charged", "relativity"]


@dataclass(frozen=True)
class Step:
    """A function, its data and its other arguments. `backtest` is how much to hold out, if anything."""

    function: Callable[..., Any]
    data: list[Source] | None  # None for the job's own experience
    arguments: dict[str, Any]
    model: str
    backtest: int
    request: Any  # of the arguments as they are before any step has run


@dataclass(frozen=True, kw_only=True)
class Caps:
    up: float | None = None
    down: float | None = None
    on: Basis | None = None

    def __post_init__(self) -> None:
        _check_shares(self)

    def __bool__(self) -> bool:
        return self.up is not None or self.down is not None


@dataclass(frozen=True, kw_only=True)
class Guards:
    rows_fall: float | None = None
    total_change: float | None = None
    on: Basis | None = None

    def __post_init__(self) -> None:
        _check_shares(self)


def _check_shares(limits: Any) -> None:
    for name, value in vars(limits).items():
        if name == "on" and value is not None:
            check_choice(name, value, Basis)
        elif value is not None:
            check_number(name, value, "a share from 0 to 1 (0.1 is 10%)", lambda x: 0 <= x <= 1)


@dataclass(frozen=True, kw_only=True)
class _Output:
    folder: str
    state: str | None = None
    format: Format = "parquet"
    report: bool = True
    pack: str | None = None
    rating_table: str | None = None
    sql: str | None = None
    dialect: str | None = None
    exact_names: bool = False
    keep: int = 0

    def __post_init__(self) -> None:
        check_choice("format", self.format, Format)
        checked_dialect(self.dialect, self.exact_names)
        if self.dialect is not None and self.sql is None:
            raise InputError('dialect is that of the tariff\'s SQL. Name its file, as in sql = "rate.sql".')
        check_integer("keep, the number of past runs,", self.keep, 0)
        if not isinstance(self.report, bool):
            raise InputError(f"report must be true or false, not {self.report!r:.60}.")


def _table(kind: Any, given: Mapping[str, Any], where: str) -> Any:
    check_known_keys(given, [one.name for one in fields(kind)], where)
    return kind(**given)


class Job:
    """A checked job. `written` is the file's content, in which paths are relative to the job's folder.

    Without `with_steps` only its output is looked at, so that its past runs can be reached whatever became of its data.
    """

    def __init__(self, path: Path, with_steps: bool = True) -> None:
        self.path, self.home = path, path.absolute().parent
        self.written = _parsed(path)
        self._inputs: list[AnyPath] = []
        self.sources: dict[tuple[str, str], list[Source]] = {}  # all that the job reads, by section and key
        self.tariffs: dict[tuple[str, str], Tariff] = {}  # those that it loads, likewise
        with self.section(None):
            check_known_keys(self.written, [*SECTIONS, "version"], "The job")
            self._check_parts()
        with self.section("options") as own:
            self.options: Options = _table(Options, own, "The section")
        with self.section("caps") as own:
            self.caps: Caps = _table(Caps, own, "The section")
            self._check_basis("caps", self.caps)
        with self.section("guards") as own:
            self.guards: Guards = _table(Guards, own, "The section")
            self._check_basis("guards", self.guards)
        self.steps: dict[str, Step] = {}
        self.loaded: dict[str, Tariff] = {}  # by section
        self.renewals: tuple[list[Source] | None, dict[str, Any]] | None = None
        for name in (name for name in STEPS if name in self.written and with_steps):
            with self.section(name) as own:
                getattr(self, f"_{name}")(own)
        with self.section("output") as own:
            self._output(own)

    @contextmanager
    def section(self, name: str | None) -> Iterator[dict[str, Any]]:
        self._section = name or ""
        try:
            if not isinstance(own := self.written.get(name or "", {}), dict):
                raise InputError(f"This must be a section, headed [{name}].")
            yield dict(own)
        except InputError as error:
            raise InputError(f"{str(self.path)!r}{f', [{name}]' if name else ''}: {error}") from None

    def _check_parts(self) -> None:
        check_integer("version", version := self.written.get("version", VERSION), 1)
        if version > VERSION:
            raise InputError(
                f"The job has version {version}, and this fastcred reads up to {VERSION}. Upgrade fastcred."
            )
        has = self.written.keys()
        if not has & {"experience", "glm", "price", "reserve"}:
            raise InputError("There is nothing to do. Add [price], [glm], [reserve] or [experience].")
        if has & {"caps", "renewals"} and not has & {"price", "glm"}:
            raise InputError("[caps] and [renewals] need [price] or [glm].")
        for name in (name for name in ("severity", "rebalance", "validate") if name in has and "glm" not in has):
            raise InputError(f"[{name}] works on the job's tariff. Add [glm].")

    def _check_basis(self, name: str, limits: Caps | Guards) -> None:
        if limits.on == "charged" and "renewals" not in self.written:
            raise InputError('With on = "charged" the renewal rows are compared. Add [renewals] with their data.')
        if name == "caps" and limits and limits.on != "charged" and "price" not in self.written:
            raise InputError(
                'Without [price] it is the tariff\'s rates that are capped. Set on = "charged", with [renewals].'
            )

    def _sources(self, key: str, given: object) -> list[Source]:
        """The sources that a key names: one, or a list."""
        if given in (None, []):
            raise InputError(f"The section needs {key}: a file, folder or glob.")
        sources = [places.source(self.home, key, item) for item in (given if isinstance(given, list) else [given])]
        list_files(sources)
        self._inputs += paths_of(sources)
        self.sources.setdefault((self._section, key), []).extend(sources)
        return sources

    def _stored_source(self, key: str, given: object) -> Source:
        """The source of a result or a rating table that a key names."""
        source = places.source(self.home, key, given)
        self.sources[self._section, key] = [source]
        return source

    def _data(self, given: object) -> list[Source] | None:
        return None if given == OWN_EXPERIENCE and OWN_EXPERIENCE in self.steps else self._sources("data", given)

    def _file_or_value(self, key: str, given: Any) -> Any:
        """A value as a source if it names a small file, and otherwise unchanged."""
        named = isinstance(given, str) and (names_a_file(given) or key != "volume")
        return (
            self._sources(key, given)[0]
            if named or (isinstance(given, dict) and given.keys() & {"path", "query"})
            else given
        )

    def _step(self, name: str, function: Callable[..., Any], own: dict[str, Any], model: str, *others: str) -> Step:
        for option in (one.name for one in fields(Options) if one.name in own):
            raise InputError(f"The section has no key {option!r}. Move that to [options].")
        key = "policies" if name == "experience" else "data"
        of_a_file = ["date_format", "decimal", "encoding", "sheet"]
        if name != "experience":
            of_a_file.append("time_zone")
        for setting in of_a_file:
            if setting in own:
                raise InputError(
                    f'The section has no key {setting!r}. Give it with the file, as in {key} = {{ path = "...", '
                    f'{setting} = "..." }}.'
                )
        arguments = checked_arguments(function, own, "The section", [key, *others]) | {"options": self.options}
        check_integer("backtest, the number of periods to hold out,", own.get("backtest", 0), 0)
        own_tariff = name == "price" and arguments.get("prior") == OWN_TARIFF and "glm" in self.written
        request = check_call(function, arguments | {"variance_power": 1} if own_tariff else arguments)
        data = self._sources(key, own.get(key)) if name in ("experience", "reserve") else self._data(own.get(key))
        step = Step(function, data, arguments, model, own.get("backtest", 0), request)
        return self.steps.setdefault(name, step)

    def _loaded_tariff(self, key: str, text: object) -> Any:
        source = self._stored_source(key, text)
        self._inputs += paths_of(source)
        self.tariffs[self._section, key] = load_tariff(source)
        return self.tariffs[self._section, key]

    def _tariff_or_column(self, key: str, given: Any) -> Any:
        named = isinstance(given, dict) or (
            isinstance(given, str) and given not in ("", "-") and names_a_tariff(places.source(self.home, key, given))
        )
        return self._loaded_tariff(key, given) if named else given

    def _experience(self, own: dict[str, Any]) -> None:
        if "claims" in own:
            own["claims"] = self._sources("claims", own["claims"])
        if own.get("develop") == OWN_RESERVE and not (
            OWN_RESERVE in self.written or (self.home / OWN_RESERVE).exists()
        ):
            raise InputError('develop = "reserve" takes the pattern of the job\'s own reserves. Add [reserve].')
        if "develop" in own and not (own["develop"] == OWN_RESERVE and OWN_RESERVE in self.written):
            own["develop"] = self._stored_source("develop", own["develop"])
            self._inputs += paths_of(own["develop"])
        self._step("experience", experience, own, "experience")

    def _glm(self, own: dict[str, Any], name: str = "glm") -> None:
        if "load" not in own:
            self._step(name, glm, own, "glm", "load")
        elif len(own) > 1:
            raise InputError("With load the tariff is not fitted. Leave out the other keys, or load.")
        else:
            self.loaded[name] = self._loaded_tariff("load", own["load"])

    def _with_tariff_data(self, own: dict[str, Any]) -> dict[str, Any]:
        return own if "load" in own else {"data": self.written["glm"].get("data"), **own}

    def _severity(self, own: dict[str, Any]) -> None:
        self._glm(self._with_tariff_data(own), "severity")

    def _tariff_step(self, name: str, own: dict[str, Any]) -> dict[str, Any]:
        """A step that is a method of the tariff. Returns its arguments."""
        method, data = getattr(Tariff, name), self._data(own.get("data"))
        arguments = checked_arguments(method, own, "The section")
        del arguments["data"]
        self.steps[name] = Step(method, data, arguments | {"options": self.options}, name, 0, None)
        return arguments

    def _rebalance(self, own: dict[str, Any]) -> None:
        if "total" in self._tariff_step("rebalance", self._with_tariff_data(own)):
            check_total(own["total"])

    def _validate(self, own: dict[str, Any]) -> None:
        if own.get("against") != LAST_RUN:
            own["against"] = self._tariff_or_column("against", own.get("against"))
        self._tariff_step("validate", own)
        check_validation(own.get("columns"), own.get("bands", 10), own.get("against_per"))

    def _price(self, own: dict[str, Any]) -> None:
        model, prior = own.get("model", "buhlmann-straub"), own.get("prior")
        if prior == OWN_TARIFF and "glm" in self.loaded and not self.written.keys() & {"severity", "rebalance"}:
            own["prior"] = self.loaded["glm"]
        elif prior not in (None, OWN_TARIFF):
            own["prior"] = self._tariff_or_column("prior", prior)
        if "previous" in own:
            raise InputError("In a job, the previous choice is always the last run's. Leave previous out.")
        if "structure" in own:
            own["structure"] = self._file_or_value("structure", own["structure"])
        step = self._step("price", model_function(model), own, model, "model", "backtest")
        if step.backtest and "period" not in own:
            raise InputError("backtest holds out the last periods. Name their column with period.")

    def _renewals(self, own: dict[str, Any]) -> None:
        check_known_keys(own, ["data", "into", "key"], "The section")
        self.renewal_key = list(column_names("key", own.pop("key", None)))
        if not isinstance(own.get("into", ""), str) or own.get("into") == "":
            raise InputError(f"into takes the name of a new column, not {own['into']!r:.60}.")
        self.renewals = self._data(own.pop("data", None)), own

    def _reserve(self, own: dict[str, Any]) -> None:
        def with_files(given: Any) -> Any:
            if not isinstance(given, dict):
                return given
            inner = (
                {"methods": {label: with_files(one) for label, one in given["methods"].items()}}
                if isinstance(given.get("methods"), dict)
                else {}
            )
            return given | inner | {key: self._file_or_value(key, given[key]) for key in METHOD_TABLES if key in given}

        def method(given: Any) -> Any:
            return build_object(with_files(given), "method", METHODS)

        if "discount" in own:
            own["discount"] = self._file_or_value("discount", own["discount"])
        if "against" in own and own["against"] != LAST_RUN:
            own["against"] = self._stored_source("against", own["against"])
        if "method" in own:
            own["method"] = list(map(method, own["method"] if isinstance(own["method"], list) else [own["method"]]))
        if "volume" in own:
            own["volume"] = self._file_or_value("volume", own["volume"])
        self._step("reserve", reserve, own, "reserve", "backtest")

    def _output(self, own: dict[str, Any]) -> None:
        options = places.storage_options(own)
        output = _table(_Output, {"folder": None, **own}, "The section")
        if output.folder is None:
            raise InputError('The section needs folder, such as folder = "out".')
        self.format: Format = output.format
        self.report: bool = output.report
        self.folder = check_target(
            places.place(self.home, "folder", output.folder, options), [*self._inputs, self.path]
        )
        self.keep: int = output.keep
        if self.keep:
            self._check_history()
        self.pack = None if output.pack is None else self._pack(output.pack)
        self.exports = {
            key: self._export(key, text)
            for key in ("rating_table", "sql")
            if (text := getattr(output, key)) is not None
        }
        self.sql_arguments = {"dialect": output.dialect, "exact_names": output.exact_names}
        self.state = None if output.state is None else self._state(output.state)

    def _check_history(self) -> None:
        if not isinstance(self.folder, Path):
            raise InputError(
                "keep needs an output folder on a disk. For an object store, use the versions of its bucket."
            )
        past = history_folder(self.folder)
        check_apart(repr(str(past)), past, [path.resolve() for path in self._inputs if isinstance(path, Path)])

    def _pack(self, text: object) -> Path:
        if "reserve" not in self.written or not isinstance(path := places.place(self.home, "pack", text), Path):
            raise InputError("pack names a local workbook for the review of [reserve], which the job must have.")
        check_pack_target(path)
        return path

    def _export(self, key: str, text: object) -> Path:
        if "glm" not in self.written or not isinstance(path := places.place(self.home, key, text), Path):
            raise InputError(f"{key} names a local file for the tariff of [glm], which the job must have.")
        if key == "rating_table":
            check_table_name(path)
        return path

    def _state(self, text: object) -> Path:
        if not isinstance(folder := places.place(self.home, "state", text), Path):
            raise InputError("The state must be on a disk, where it can be locked. Name a local folder.")
        folder = folder.resolve()
        for other in (one for one in (self.folder, *self._inputs) if isinstance(one, Path)):
            if other.resolve().is_relative_to(folder) or folder.is_relative_to(other.resolve()):
                raise InputError(f"The state folder overlaps {str(other)!r}. Choose one apart from it.")
        return folder


def _parsed(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        text = content.decode(
            "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except (OSError, UnicodeError) as error:
        remedy = "Check its path." if isinstance(error, OSError) else "Save it as UTF-8 text."
        raise InputError(f"Cannot read the job {str(path)!r}: {first_line(error)}. {remedy}") from error
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip("\r")
        hints = [hint for marks, hint in TOML_HINTS.items() if set(marks) & set(line)]
        raise InputError(
            " ".join([f"{str(path)!r} is not valid TOML: {error}, in {redacted(line)!r:.80}.", *hints])
        ) from error
