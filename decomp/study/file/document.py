"""From a file on disk to its TOML tables."""

import codecs
import tomllib
from pathlib import Path

from decomp.runtime.errors import InputError
from decomp.study.file.syntax import explain, key_lines, straighten, undecoded_line
from decomp.study.file.table import Table

MAX_BYTES = 1_000_000

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def load(path: Path) -> Table:
    text = straighten(_decode(path, _read(path)))
    if line := undecoded_line(text):
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the study file as UTF-8")
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line, cause = explain(text, str(error))
        raise InputError(f"{path}, line {line}: {cause}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or too deeply nested to read") from None
    if not values:
        raise InputError(f"{path} is empty; `decomp init ihs|bess` writes a study to start from")
    return Table(values, str(path), path.parent, key_lines(text))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such study file; `decomp init ihs|bess` writes one") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a study file, such as {path / 'study.toml'}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_BYTES / 1e6:g} MB, the limit for a study file; "
            "prices go in a file of their own, named under [prices]"
        )
    return content


def _decode(path: Path, content: bytes) -> str:
    text = content.decode(_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; a study is plain text in TOML format")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(content: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS:
        if content.startswith(marks):
            return encoding
    # TOML starts with an ASCII character, so a zero byte beside it shows UTF-16 that has no mark.
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"
