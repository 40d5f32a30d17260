"""Lets the web processes of one server add up their counts, through memory-mapped files."""

import logging
import os
import shutil
import socket
import struct
from pathlib import Path

from config import paths

logger = logging.getLogger(__name__)

VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_FILE_BYTES = 2 * 1024 * 1024  # twice what every route with every status needs


def share_between_processes() -> None:
    """Must run before `prometheus_client` is imported. Siblings share their parent's folder."""
    try:
        folder = Path(os.environ.get(VARIABLE) or _make_folder())
        _reserve(folder / f"histogram_{os.getpid()}.db")
    except (OSError, paths.SetupError) as error:
        os.environ.pop(VARIABLE, None)
        logger.error("This process keeps its request counts to itself: %s", error)
    else:
        os.environ[VARIABLE] = str(folder)


def _make_folder() -> Path:
    servers = paths.make_data_dir() / "metrics" / socket.gethostname()
    folder = servers / str(os.getppid())
    for other in servers.glob("[0-9]*"):
        if other != folder and not _is_running(int(other.name)):
            shutil.rmtree(other, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _reserve(path: Path) -> None:
    """The library's own file is sparse. On a full disk, a count on a new page would be a SIGBUS."""
    if path.exists():
        return
    draft = path.with_suffix(".new")
    try:
        # The file starts with the number of its bytes that are in use.
        draft.write_bytes(struct.pack("i", 8).ljust(_FILE_BYTES, b"\0"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
