"""Whether a result may be written to a folder or prefix. The command line asks this before anything heavy loads."""

from collections.abc import Sequence

from fastcred.storage.objects import ObjectPath
from fastcred.storage.paths import AnyPath

from .folder import check_folder
from .upload import check_prefix


def check_target(folder: AnyPath, inputs: Sequence[AnyPath]) -> AnyPath:
    """The folder's real path, or the prefix, if a result may go there."""
    return check_prefix(folder, inputs) if isinstance(folder, ObjectPath) else check_folder(folder, inputs)
