"""Between bytes on disk and text: the one place that decodes, and the one that writes."""

import codecs
import os
import shutil
import tempfile
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dynsched.problems.errors import InputError, suggest

FilePath = str | os.PathLike[str]
MAX_MEGABYTES = 200
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def blamed_on(path: FilePath) -> Iterator[None]:
    """Name this file in every error about input."""
    try:
        yield
    except InputError as error:
        error.source = os.fspath(path)
        raise


def read_text(path: Path) -> str:
    limit = MAX_MEGABYTES * 2**20
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file in it.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        remedy = suggest(path.name, (each.name for each in path.parent.glob("*.*")), "Check the name and the folder.")
        raise InputError(f"there is no such file. {remedy}") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if len(data) > limit:
        raise InputError(f"the file is larger than {MAX_MEGABYTES} MB. Check that it is the right one.")
    return decode(data)


def decode(data: bytes) -> str:
    """UTF-8, or what a byte-order mark says, with plain line ends. A code page cannot be told, so is not guessed."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    remedy = "Save the file as UTF-8 text."
    if encoding == "utf-8" and b"\0" in data:
        raise InputError(f"this is not text, or it is UTF-16 without a byte-order mark. {remedy}")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}. {remedy}") from None
    # An accent can be typed in two ways that look alike, and a name must match itself.
    text = unicodedata.normalize("NFC", text)
    # DOS editors end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def _writing(path: FilePath) -> Iterator[Path]:
    """The file to write, through any link, with the system's complaints in the user's words."""
    with blamed_on(path):
        try:
            if Path(path).is_dir():
                raise InputError("this is a folder. Name a file in it.")
            if _is_stream(Path(path)):
                yield Path(path)
                return
            target = Path(os.path.realpath(path))
            if not target.parent.is_dir():
                raise InputError("its folder does not exist. Make the folder, or choose another.")
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError("the file is read-only. Choose another name.")
            yield target
        except OSError as error:
            raise InputError(f"it cannot be written ({error.strerror}). Choose another place.") from None


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which a rename would destroy."""
    return path.exists() and not path.is_file()


def check_writable(path: FilePath) -> None:
    """Find out now, before a long solve, whether a file could be written there."""
    with _writing(path) as target:
        if not _is_stream(target):
            tempfile.TemporaryFile(dir=target.parent).close()


def write_whole(path: FilePath, data: bytes) -> None:
    """Afterwards the file holds all of the data, or is as it was."""
    with _writing(path) as target:
        if _is_stream(target):
            target.write_bytes(data)
            return
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    with blamed_on(path):
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"this folder cannot be made ({error.strerror}). Choose another.") from None
