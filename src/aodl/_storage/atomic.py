"""Writing a file so that a crash or a full disk leaves the earlier one whole."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aodl._base.checks import size_text
from aodl._base.types import PathLike

_ACL = "system.posix_acl_access"


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Give a path to write to; on success it is flushed to disk and takes the place of ``path``."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is a folder or a device, and a file is needed")
    with _drafts(path, target) as folder:
        yield (draft := folder / target.name)
        with open(draft, "r+b") as file:
            if target.exists():
                _copy_access(target, draft)
            os.fsync(file.fileno())
        os.replace(draft, target)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """The same for a folder. The earlier one is put aside, and comes back if the move fails."""
    target = Path(os.path.realpath(path))
    with _drafts(path, target) as folder:
        yield (draft := folder / "new")
        aside = folder / "earlier"
        try:
            if target.exists():
                shutil.copymode(target, draft)
                target.rename(aside)
            draft.rename(target)
        finally:
            if aside.exists() and not target.exists():
                aside.rename(target)


def check_room(size: int, folder: Path) -> None:
    """Refuse at once what would end with a full disk, for everyone who uses it."""
    disk = shutil.disk_usage(folder)
    if disk.total and size > disk.free:  # some network disks tell no sizes
        raise OSError(errno.ENOSPC, f"the disk has no room for {size_text(size)}", str(folder))


@contextmanager
def _drafts(path: PathLike, target: Path) -> Iterator[Path]:
    """A folder beside the target. An error in writing there is told as one of ``path``."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    drafts = str(target.with_name(".aodl-"))
    try:
        # Nobody else can enter this folder, so a private file stays private while it is written.
        with tempfile.TemporaryDirectory(".tmp", ".aodl-", target.parent) as folder:
            yield Path(folder)
    except OSError as error:
        if error.errno is None or not str(error.filename or drafts).startswith(drafts):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def _copy_access(old: Path, new: Path) -> None:
    """Give ``new`` the owner, group and permissions of ``old``, as far as this user may."""
    was = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, was.st_gid), (was.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    if new.stat().st_gid != was.st_gid:  # the group's rights were not meant for another group
        os.chmod(new, stat.S_IMODE(was.st_mode) & ~stat.S_IRWXG)
        return
    shutil.copymode(old, new)
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.removexattr(new, _ACL)  # the folder's default
        with suppress(OSError):
            os.setxattr(new, _ACL, os.getxattr(old, _ACL))
