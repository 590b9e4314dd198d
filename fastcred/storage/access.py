"""What replaces a file or folder is open to the same people: it takes over the owner, group, mode and access lists."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

ACCESS_LISTS = ("system.posix_acl_access", "system.posix_acl_default")


def copy_access(old: Path, new: Path, unfinished: bool = False) -> bool:
    """Give `new` the access of `old`, as far as this user and file system can. Returns whether the group is the same.

    An `unfinished` folder stays this user's, to write in. Nothing happens without an `old`, or on Windows, where access
    is inherited from the parent folder.
    """
    if sys.platform == "win32" or not old.exists():
        return True
    before = old.stat()
    with suppress(OSError):  # only a member can give the group
        os.chown(new, -1, before.st_gid)
    _copy_attributes(old, new)
    mode = stat.S_IMODE(before.st_mode)
    if unfinished:
        mode |= stat.S_IRWXU
    with suppress(OSError):
        new.chmod(mode)
    if not unfinished:
        with suppress(OSError):  # only root can give a file away
            os.chown(new, before.st_uid, -1)
    return new.stat().st_gid == before.st_gid


def _copy_attributes(old: Path, new: Path) -> None:
    """Linux keeps access lists, those of NFS too, in extended attributes."""
    if sys.platform == "linux":
        names = []
        with suppress(OSError):
            names = os.listxattr(old)
        for name in ACCESS_LISTS:
            if name not in names:
                with suppress(OSError):  # `new` may have inherited a list that was taken off `old`
                    os.removexattr(new, name)
        for name in names:
            with suppress(OSError):
                os.setxattr(new, name, os.getxattr(old, name))
