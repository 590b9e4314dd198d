"""A job file, read and checked whole before any data is."""

import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..calls import model_of, prepared, public, rehearse
from ..errors import InputError, check_choice, check_number, check_whole, first_line
from ..ingest.files import inputs_of, names_a_file, paths_of
from ..objects import built, check_names
from ..options import Format, Options
from ..reading import load
from ..results.folder import MANIFEST, check_target
from ..source import Source

VERSION = 1
SECTIONS = ("glm", "price", "renewals", "reserve", "caps", "guards", "options", "output")
OWN_TARIFF = "glm"


@dataclass(frozen=True)
class Step:
    """A function, its data and its other arguments. `backtest` is how much to hold out, if anything."""

    function: Callable[..., Any]
    data: list[Source]
    arguments: dict[str, Any]
    model: str
    backtest: int = 0


@dataclass(frozen=True, kw_only=True)
class Caps:
    up: float | None = None
    down: float | None = None

    def __post_init__(self) -> None:
        _check_shares(self)


@dataclass(frozen=True, kw_only=True)
class Guards:
    rows_fall: float | None = None
    total_change: float | None = None

    def __post_init__(self) -> None:
        _check_shares(self)


def _check_shares(limits: Any) -> None:
    for name, value in vars(limits).items():
        if value is not None:
            check_number(name, value, "a share from 0 to 1 (0.1 is 10%)", lambda x: 0 <= x <= 1)


@dataclass(frozen=True, kw_only=True)
class _Output:
    folder: str
    state: str | None = None
    format: Format = "parquet"
    report: bool = True

    def __post_init__(self) -> None:
        check_choice("format", self.format, Format)
        if not isinstance(self.report, bool):
            raise InputError(f"report must be true or false, not {self.report!r:.60}.")


def _table(kind: Any, given: Mapping[str, Any], where: str) -> Any:
    check_names(given, [one.name for one in fields(kind)], where)
    return kind(**given)


class Job:
    """`written` is the file as it stands. Paths in it are relative to its folder."""

    def __init__(self, path: Path) -> None:
        self.path, self.home = path, path.absolute().parent
        self.written = _parsed(path)
        self._inputs: list[Path] = []
        with self._section(None):
            check_names(self.written, [*SECTIONS, "version"], "The job")
            self._check_parts()
        with self._section("options") as own:
            self.options: Options = _table(Options, own, "It")
        with self._section("caps") as own:
            self.caps: Caps = _table(Caps, own, "It")
        with self._section("guards") as own:
            self.guards: Guards = _table(Guards, own, "It")
        self.steps: dict[str, Step] = {}
        self.tariff: Any = None
        self.renewals: tuple[list[Source], dict[str, Any]] | None = None
        for name in (name for name in ("glm", "price", "renewals", "reserve") if name in self.written):
            with self._section(name) as own:
                getattr(self, f"_{name}")(own)
        with self._section("output") as own:
            self._output(own)

    @contextmanager
    def _section(self, name: str | None) -> Iterator[dict[str, Any]]:
        try:
            if not isinstance(own := self.written.get(name or "", {}), dict):
                raise InputError(f"It must be a section, headed [{name}].")
            yield dict(own)
        except InputError as error:
            raise InputError(f"{str(self.path)!r}{f', [{name}]' if name else ''}: {error}") from None

    def _check_parts(self) -> None:
        check_whole("version", version := self.written.get("version", VERSION), 1)
        if version > VERSION:
            raise InputError(f"It has version {version}, and this fastcred reads up to {VERSION}. Upgrade fastcred.")
        has = self.written.keys()
        if not has & {"glm", "price", "reserve"}:
            raise InputError("There is nothing to do. Add [price], [glm] or [reserve].")
        if ("caps" in has and "price" not in has) or ("renewals" in has and not has & {"price", "glm"}):
            raise InputError("[caps] needs [price], and [renewals] needs [price] or [glm].")

    def _place(self, key: str, text: object) -> Path:
        if not (isinstance(text, str) and text) or text == "-":
            raise InputError(f"{key} must be a path, not {text!r:.60}.")
        return self.home / Path(text).expanduser()

    def _sources(self, key: str, given: object) -> list[Source]:
        """A path, a table with a path and how to read it, or a list of those."""
        if given in (None, []):
            raise InputError(f"It needs {key}: a file, folder or glob.")
        sources = []
        for item in given if isinstance(given, list) else [given]:
            own: dict[str, Any] = dict(item) if isinstance(item, dict) else {"path": item}
            check_names(own, [one.name for one in fields(Source)], key)
            sources.append(Source(self._place(key, own.pop("path", None)), **own))
            next(inputs_of(sources[-1]))
        self._inputs += paths_of(sources)
        return sources

    def _beside(self, key: str, given: Any) -> Any:
        """What may be a small file, or may be something else."""
        named = isinstance(given, str) and (names_a_file(given) or key != "volume")
        return self._sources(key, given)[0] if named or (isinstance(given, dict) and "path" in given) else given

    def _step(self, name: str, function: Callable[..., Any], own: dict[str, Any], model: str, *others: str) -> Step:
        for option in (one.name for one in fields(Options) if one.name in own):
            raise InputError(f"It has no key {option!r}. Move that to [options].")
        arguments = prepared(function, own, "It", ["data", *others]) | {"options": self.options}
        check_whole("backtest, the number of periods to hold out,", own.get("backtest", 0), 0)
        own_tariff = name == "price" and arguments.get("prior") == OWN_TARIFF and "glm" in self.steps
        rehearse(function, arguments | {"variance_power": 1} if own_tariff else arguments)
        step = Step(function, self._sources("data", own.get("data")), arguments, model, own.get("backtest", 0))
        return self.steps.setdefault(name, step)

    def _loaded_tariff(self, key: str, text: object) -> Any:
        self._inputs.append(folder := self._place(key, text))
        result = load(folder)
        if (tariff := getattr(result, "glm", None) or result)._kind != "tariff":
            raise InputError(f"{str(folder)!r} holds no tariff. Name a folder that fastcred glm wrote.")
        return tariff

    def _glm(self, own: dict[str, Any]) -> None:
        if "load" not in own:
            self._step("glm", public("glm"), own, "glm", "load")
        elif len(own) > 1:
            raise InputError("With load the tariff is not fitted. Leave out the other keys, or load.")
        else:
            self.tariff = self._loaded_tariff("load", own["load"])

    def _price(self, own: dict[str, Any]) -> None:
        model, prior = own.get("model", "buhlmann-straub"), own.get("prior")
        if prior == OWN_TARIFF and self.tariff:
            own["prior"] = self.tariff
        elif isinstance(prior, str) and prior != OWN_TARIFF and (self.home / prior / MANIFEST).is_file():
            own["prior"] = self._loaded_tariff("prior", prior)
        if "structure" in own:
            own["structure"] = self._beside("structure", own["structure"])
        step = self._step("price", model_of(model), own, model, "model", "backtest")
        if step.backtest and "period" not in own:
            raise InputError("backtest holds out the last periods. Name their column with period.")

    def _renewals(self, own: dict[str, Any]) -> None:
        check_names(own, ["data", "into"], "It")
        if not isinstance(own.get("into", ""), str) or own.get("into") == "":
            raise InputError(f"into takes the name of a new column, not {own['into']!r:.60}.")
        self.renewals = self._sources("data", own.pop("data", None)), own

    def _reserve(self, own: dict[str, Any]) -> None:
        from ..reserving.catalogue import METHODS

        def method(given: Any) -> Any:
            if isinstance(given, dict):
                given = given | {key: self._beside(key, given[key]) for key in ("factors", "pattern") if key in given}
            return built(given, "method", METHODS)

        if "method" in own:
            own["method"] = list(map(method, own["method"] if isinstance(own["method"], list) else [own["method"]]))
        if "volume" in own:
            own["volume"] = self._beside("volume", own["volume"])
        self._step("reserve", public("reserve"), own, "reserve", "backtest")

    def _output(self, own: dict[str, Any]) -> None:
        output = _table(_Output, {"folder": None, **own}, "It")
        if output.folder is None:
            raise InputError('It needs folder, such as folder = "out".')
        self.format: Format = output.format
        self.report: bool = output.report
        self.folder = check_target(self._place("folder", output.folder), [*self._inputs, self.path])
        self.state = None if output.state is None else self._place("state", output.state).resolve()
        for other in (self.folder, *self._inputs) if self.state else ():
            if self.state and (
                other.resolve().is_relative_to(self.state) or self.state.is_relative_to(other.resolve())
            ):
                raise InputError(f"The state folder overlaps {str(other)!r}. Choose one apart from it.")


def _parsed(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError) as error:
        remedy = "Check its path." if isinstance(error, OSError) else "It must be UTF-8 text."
        raise InputError(f"Cannot read the job {str(path)!r}: {first_line(error)}. {remedy}") from error
    except tomllib.TOMLDecodeError as error:
        hint = " Write a path with backslashes in single quotes." * ("\\" in str(error) or "hex" in str(error))
        raise InputError(f"{str(path)!r} is not valid TOML: {error}.{hint}") from error
