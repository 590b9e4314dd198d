"""The tariff that a flag or a job names."""

from pathlib import Path

from fastcred.core.errors import InputError
from fastcred.ingest.source import Source
from fastcred.ingest.sources.kinds import kind_by_name
from fastcred.results.loading import load
from fastcred.storage.manifest import MANIFEST
from fastcred.storage.paths import is_url, locate

from .result import Tariff


def _is_table(source: Source) -> bool:
    return kind_by_name(locate(str(source.path), source.storage_options)) is not None


def names_a_tariff(source: Source) -> bool:
    """Whether a text, which could also be the name of a column, is the path of a result or of a rating table."""
    if is_url(path := str(source.path)):
        return True
    return Path(path, MANIFEST).is_file() or (_is_table(source) and Path(path).is_file())


def load_tariff(source: Source) -> Tariff:
    """The tariff in a result folder, a job's output, or a rating table."""
    if _is_table(source) and not Path(str(source.path)).is_dir():
        return Tariff.from_table(source)
    result = load(str(source.path), storage_options=source.storage_options)
    if not isinstance(tariff := getattr(result, "glm", None) or result, Tariff):
        raise InputError(
            f"{str(source.path)!r} holds no tariff. Name a folder that fastcred glm wrote, or a rating table."
        )
    return tariff
