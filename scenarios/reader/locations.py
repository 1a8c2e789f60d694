"""The files that a path, a folder, a pattern or a list of them stands for."""

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path, PurePath

from scenarios.errors import PriceDataError
from scenarios.reader.limits import MAX_PARTS, check_limit
from scenarios.reader.table import suggestion

_DATA_FILE = re.compile(r"\.(csv|tsv|txt|dat|\d+|xls[xmb]?|ods|parquet|xml|(nd)?jsonl?|zip|gz)$", re.I)


def is_data_file(name: str) -> bool:
    """Whether a file in a folder or archive is worth opening. Hidden files and Excel's locks are not."""
    hidden = any(re.match(r"\.[^.]|~\$|__MACOSX", part) for part in PurePath(name).parts)
    return not hidden and _DATA_FILE.search(name) is not None


def files_at(label: str, places: Sequence[str | Path]) -> dict[str, Path]:
    """Each file by its name below their common folder. A file that was named alone has the empty name."""
    try:
        given = [Path(place).expanduser() for place in places]
        paths = sorted({path for place in given for path in _files(str(place), place)})
        if len(given) == 1 and paths == given:
            return {"": paths[0]}
        check_limit(label, len(paths), MAX_PARTS, "files")
        common = os.path.commonpath([path.absolute().parent for path in paths])
    except PriceDataError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise PriceDataError(f"{label}: the file cannot be read: {cause}") from None
    return {path.absolute().relative_to(common).as_posix(): path for path in paths}


def _files(label: str, place: Path) -> list[Path]:
    if place.is_dir():
        found = [
            path for path in _matches(label, place, "**/*") if is_data_file(str(path.relative_to(place)))
        ]
        if not found:
            raise PriceDataError(f"{label}: the folder has no CSV, Excel, Parquet, XML, JSON or zip file")
        return found
    if place.exists():
        return [place]
    # What exists is taken literally, since a folder may have brackets in its name.
    folder = next((parent for parent in place.parents if parent.is_dir()), Path())
    pattern = str(place.relative_to(folder))
    neighbours = [other.name for other in islice(place.parent.glob("*"), 10_000)]
    hint = suggestion(place.name, neighbours)
    if not re.search(r"[*?[]", pattern):
        raise PriceDataError(f"{label}: there is no such file.{hint}")
    found = [path for path in _matches(label, folder, pattern) if not path.name.startswith((".", "~$"))]
    if not found:
        raise PriceDataError(f"{label}: no file matches this pattern.{hint}")
    return found


def _matches(label: str, folder: Path, pattern: str) -> list[Path]:
    paths = list(islice(folder.glob(pattern), MAX_PARTS + 1))
    check_limit(label, len(paths), MAX_PARTS, "or more files")
    return [path for path in paths if path.is_file()]
