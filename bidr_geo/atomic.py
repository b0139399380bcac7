"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from bidr_geo.errors import InUseError, OutputError, os_cause, warn

_PARTIAL = ".bidr-geo-partial"
_skipped: ContextVar[list[InUseError] | None] = ContextVar("skipped", default=None)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a full disk or a read-only folder as the failure of `path`."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            path,
            f"cannot be written ({os_cause(error)})",
            "Free some space or choose a folder you can write to, then run again",
        ) from error


@contextmanager
def _displacing(path: Path) -> Iterator[None]:
    """Report a refusal to replace, move or remove `path` as that of a file in use."""
    try:
        yield
    except PermissionError as error:
        if not os.path.isfile(path):
            raise
        raise InUseError(
            path,
            "cannot be replaced, since a program has it open or it is protected",
            "If it is open, close it in QGIS or wherever that is, then run again",
        ) from error


@contextmanager
def skipping_files_in_use() -> Iterator[list[InUseError]]:
    """In the block, `write_bytes` and `remove` leave a file that is in use, and list its error."""
    skipped: list[InUseError] = []
    token = _skipped.set(skipped)
    try:
        yield skipped
    finally:
        _skipped.reset(token)


@contextmanager
def skippable() -> Iterator[None]:
    """Inside `skipping_files_in_use`, end the block quietly if it meets a file in use."""
    try:
        yield
    except InUseError as error:
        if (skipped := _skipped.get()) is None:
            raise
        skipped.append(error)


def move(path: Path, target: Path) -> None:
    """Give a file that may be in use a name that is free."""
    with _displacing(path):
        os.replace(path, target)


def replace(new: Path, path: Path) -> None:
    """Put a new file in the place of one that may be in use."""
    with _displacing(path):
        os.replace(new, path)


def remove(path: Path) -> None:
    """Delete a file that may be absent, or in use."""
    with writing(path), skippable(), _displacing(path):
        path.unlink(missing_ok=True)


def refuse_in_use(path: Path) -> None:
    """Raise now, before the work, if a program has `path` open so that it cannot be replaced."""
    # Renaming a file to itself changes nothing, but Windows refuses it for an open file.
    with suppress(OSError):
        move(path, path)


def hidden_beside(path: Path) -> Path:
    """A free, hidden name beside `path`, of the kind that `remove_partials` deletes."""
    return path.with_name(f".{path.stem}.{secrets.token_hex(4)}{_PARTIAL}{path.suffix}")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`, which replaces `path` if the block succeeds."""
    partial = hidden_beside(path)
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write a whole file, or leave `path` as it was."""
    with skippable(), staged(path) as partial:
        partial.write_bytes(content)


def write_if_ours(
    path: Path, content: bytes, is_ours: Callable[[Path], bool], overwrite: bool = False
) -> None:
    """Write `path`, unless a file is there that `is_ours` takes for edited or someone else's."""
    if overwrite or not path.exists() or is_ours(path):
        write_bytes(path, content)
    else:
        warn(
            f"{path}: was edited or not written by bidr-geo, so it was kept. Remove it to get ours."
        )


def is_marked(path: Path, mark: bytes) -> bool:
    """Whether the file exists and has `mark` near its start."""
    with suppress(OSError), open(path, "rb") as stream:
        return mark in stream.read(4096)
    return False


def remove_partials(folder: Path, is_ours: Callable[[str], bool] = bool) -> None:
    """Delete what a killed run left. `is_ours`, given an output's stem, spares other commands'."""
    with suppress(OSError):
        for name in os.listdir(folder):
            stem, marker, _ = name[1:].partition(_PARTIAL)
            if name.startswith(".") and marker and is_ours(stem.rpartition(".")[0]):
                with suppress(OSError):
                    (folder / name).unlink()


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise if `path` exists and may not be overwritten."""
    if path.exists() and not overwrite:
        raise OutputError(path, "already exists", "Pass `overwrite` to replace it")
