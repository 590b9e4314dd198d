"""The file run.json, which marks a folder as a result and lists its tables."""

import json
from typing import Any

from .paths import AnyPath

MANIFEST = "run.json"


def read_manifest(folder: AnyPath) -> dict[str, Any] | None:
    """A folder's run.json, or None if it has none that fastcred wrote."""
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] == "fastcred" and isinstance(manifest["format_version"], int):
            return manifest
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return None
