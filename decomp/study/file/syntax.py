"""What tomllib leaves out: typographic characters, the line of each key, and advice on syntax errors."""

import re
import tomllib

_COMMENT = r"#[^\n]*"
_LONG_STRING = r'"""(?:[^\\]|\\[\s\S])*?(?:"{3,5}|\\?\Z)' + r"|'''[\s\S]*?(?:'{3,5}|\Z)"
_SHORT_STRING = r'"(?:[^"\\\n]|\\.)*+"' + r"|'[^'\n]*+'"
_VERBATIM = f"{_COMMENT}|{_LONG_STRING}|{_SHORT_STRING}"

_DOUBLE_QUOTES, _SINGLE_QUOTES = "\u201c\u201d\u201e", "\u2018\u2019\u201a"
_CURLY_STRING = "|".join(f"[{marks}][^{marks}\n]*+[{marks}]" for marks in (_DOUBLE_QUOTES, _SINGLE_QUOTES))
_LOOKALIKES = {
    **dict.fromkeys("\u00a0\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u200b\ufeff", ""),
    **dict.fromkeys("\u2212\u2013", "-"),
}

_KEY_PART = rf"[ \t]*+(?:[\w-]++|{_SHORT_STRING})[ \t]*+"
_KEY = rf"{_KEY_PART}(?:\.{_KEY_PART})*+"

_ADVICE = (
    ("^```", "remove the Markdown code fence"),
    (r'=\s*"[^"]*\\', "write paths with / or in single quotes, since \\ starts an escape"),
    (f"[{_DOUBLE_QUOTES}{_SINGLE_QUOTES}]", 'use straight quotes (")'),
    (r"^\s*(;|//)", "comments start with #"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\s*(#|$)", "write true or false"),
    (r"=\s*[-+]?\d[\d.]*[, ']\d", "write numbers as 0.95 or 1_000_000, with no commas or spaces"),
    (r"=\s*[-+]?\.\d", "write a digit before the decimal point, as in 0.95"),
    (r"=\s*[-+]?[\d.]+\s*%", "write a fraction, such as 0.95, not a percentage"),
    (r"=\s*\d+[-/.]\d+[-/.]\d+", "write a real date as 2024-01-31, or a time as 2024-01-31T06:00:00"),
    (r"=\s*[-+]?[\d._]+\s*[A-Za-z]+\s*(#|$)", "write the number without a unit"),
    (r"=\s*(#|$)", "give a value, or remove the line"),
    (r"=\s*[^\W\d]", 'put text in quotes, as in kind = "bess"'),
    (r"^[^=\[]*$", "a study file holds [table] headings and key = value lines"),
)


def straighten(text: str) -> str:
    """Undo what word processors do to quotes, spaces and minus signs, outside strings and comments."""

    def plain(match: re.Match[str]) -> str:
        token = match[0]
        if match["curly"]:
            quote = '"' if token[0] in _DOUBLE_QUOTES else "'"
            return quote + token[1:-1] + quote
        return _LOOKALIKES.get(token, token)

    # A quote that never closes takes the rest of its line, which keeps the scan linear.
    return re.sub(rf"{_VERBATIM}|(?P<curly>{_CURLY_STRING})|[\"'].*|[{''.join(_LOOKALIKES)}]", plain, text)


def undecoded_line(text: str) -> int | None:
    """The first line with a byte that could not be decoded. In a comment, one does no harm."""
    for match in re.finditer(rf"{_VERBATIM}|[\"'].*|\ufffd", text):
        if "\ufffd" in match[0] and not match[0].startswith("#"):
            return text.count("\n", 0, match.start()) + 1
    return None


def key_lines(text: str) -> dict[tuple[str, ...], int]:
    """The line where each table and key of valid TOML first appears."""
    blanked = re.sub(_VERBATIM, lambda match: "\n" * match[0].count("\n") or match[0], text)
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(blanked.split("\n"), start=1):
        if heading := re.match(rf"\s*\[\[?({_KEY})\]\]?\s*(#|$)", line):
            path = table = _key_path(heading[1])
        elif assignment := re.match(rf"({_KEY})=", line):
            path = table + _key_path(assignment[1])
        else:
            continue
        for length in range(1, min(len(path), 4) + 1):
            lines.setdefault(path[:length], number)
    return lines


def explain(text: str, complaint: str) -> tuple[int, str]:
    """The line that tomllib complains of, and what to do about it."""
    lines = text.rstrip("\n").split("\n")
    cause, _, place = complaint.rpartition(" (at ")
    number = min(int(found[1]), len(lines)) if (found := re.match(r"line (\d+)", place)) else len(lines)
    line = lines[number - 1].strip()[:120]
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        advice = "it repeats an earlier key or table; keep one"
    else:
        advice = next((advice for sign, advice in _ADVICE if re.search(sign, line)), cause.lower())
    shown = "".join(character if character.isprintable() else " " for character in line)
    return number, f"`{shown}` is not valid TOML: {advice}"


def _key_path(key: str) -> tuple[str, ...]:
    try:
        nested = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return ()
    path = []
    while nested:
        [(part, nested)] = nested.items()
        path.append(part)
    return tuple(path)
