"""TOML as people save and type it: in any usual encoding, and with what word processors put into it.

That includes no-break and zero-width spaces, curly quotes, typographic minus signs, and one Markdown fence around all.
Backslashes stay as typed, for LaTeX and Windows paths. In double quotes, the only escapes are those of a backslash, a
quote and a Unicode code; of a newline unless a small letter follows; and of a tab or a return unless any letter does.
"""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from linksim.errors import InputError
from linksim.scenario import limits
from linksim.scenario.decimal_separators import refuse_decimal_commas, typed_float
from linksim.scenario.quoting import printable

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_FENCE = re.compile(r"^[^\S\n]*(?:```|~~~).*$", re.MULTILINE)
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u201f\u00ab\u00bb", "\u2018\u2019\u201a\u201b"
# The first group has the escapes that stay. Any other backslash is text, as in $\beta$, $\tau$ and $\rVert$.
_BACKSLASH = re.compile(r'(\\(?:["\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|n(?![a-z])|[rt](?![A-Za-z])|[ \t]*\n))|\\')
_TOKEN = re.compile(
    "|".join(
        (
            r"(?P<comment>#[^\n]*)",
            r'(?P<path>(?i:path)["\']?[^\S\n]*=[^\S\n]*(?:"(?!"")[^"\n]*"|\[(?:\s*"[^"\n]*"\s*,?)+\s*\]))',
            r'(?P<string>"""[\s\S]*?"{3,5}|\'\'\'[\s\S]*?\'{3,5}|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\')',
            f"(?P<curly>[{_DOUBLE}\"][^{_DOUBLE}\"\\n]*[{_DOUBLE}\"]|[{_SINGLE}'][^{_SINGLE}'\\n]*[{_SINGLE}'])",
            r"(?P<truth>\b(?i:true|false)\b)",
            r"(?P<fraction>(?<![\w.])\d+(?:\.\d+)?[^\S\n]*/[^\S\n]*\d+(?![\w.]))",
            r"(?P<point>(?<=[\s=\[,+-])\.(?=\d)|(?<=\d)\.(?=[\s,\]}]|$))",
            r"(?P<odd>[^\n\t -~])",
        )
    )
)


def read_toml(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"larger than {limits.FILE_BYTES:_} bytes, so this is no scenario file.")
    # Zero-width spaces would otherwise rank valid UTF-8 behind its garbled reading as Windows-1252.
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False)
    reading = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    if reading is None or "\0" in (text := str(reading)):
        raise InputError("not a text file. A scenario is TOML in UTF-8; a channel file goes under channel.path.")
    return parse(_unfenced(re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text).replace("\ufeff", "").rstrip("\x1a")))


def _unfenced(text: str) -> str:
    """Only what a Markdown fence holds, with the line numbers kept."""
    parts = _FENCE.split(text)
    if len(parts) == 1 or _is_toml(text):
        return text
    if len(parts) != 3:
        raise InputError("expected one block between two Markdown fences (```), or none. Keep only the scenario.")
    if outside := re.search(r"^[^\S\n]*[\w.\"]+[^\S\n]*=.*", parts[0] + "\n" + parts[2], re.MULTILINE):
        raise InputError(f"`{printable(outside[0].strip()[:80])}` stands outside the Markdown fence. Move it inside.")
    return "\n" * parts[0].count("\n") + parts[1]


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _windows_path(string: re.Match[str]) -> str:
    """A Windows path in double quotes: its backslashes separate folders, and \\t or \\n is no escape."""
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", r"\\\\", string[0])


def _repaired(token: re.Match[str]) -> str:
    kind, text = token.lastgroup, token[0]
    if kind == "comment":
        return ""
    if kind == "path":
        name, _, value = text.partition("=")
        return name.strip() + " = " + re.sub(r'"[^"]*"', _windows_path, value.strip())
    if kind == "string" and text[0] == '"':
        return _BACKSLASH.sub(lambda found: found[1] or "\\\\", text)
    if kind == "curly":
        return '"' + text[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
    if kind == "truth":
        return text.lower()
    if kind == "fraction":
        return f'"{text}"'
    if kind == "point":
        return ".0" if token.string[token.start() - 1].isdigit() else "0."
    if kind == "odd":
        invisible = unicodedata.category(text) == "Cf"
        return "" if invisible else " " if text.isspace() else "-" if text in _DASHES else text
    return text


def parse(text: str) -> dict[str, Any]:
    """TOML, after repairing what word processors and other languages put outside its strings."""
    repaired = _TOKEN.sub(_repaired, text)
    refuse_decimal_commas(repaired)
    try:
        return tomllib.loads(repaired, parse_float=typed_float)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(str(error), text.split("\n"))) from None
    except (RecursionError, ValueError):
        raise InputError("not valid TOML: a value is too long or nested too deeply.") from None


def _syntax_error(error: str, lines: list[str]) -> str:
    cause, _, place = error.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len("\n".join(lines).rstrip().split("\n"))
    line = lines[number - 1].strip()[:120]
    value = line.partition("=")[2].partition("#")[0].strip()
    if cause.startswith("Cannot"):
        cure = "This is given twice. Keep one."
    elif re.search(r"(?:^|=\s*)-?[\d.]+,\d|\d,\d+\s*;", value):
        cure = "A comma in a number is ambiguous. Write 0.5 for a decimal, 1000 for a thousand and [4, 4] for a pair."
    elif re.search(r"(?<![\w.])\d{1,3}(?:(?:\.\d{3}){2,}|(?:[\s'’]\d{3})+)\b", value) and '"' not in value:
        cure = "Write a number without marks between its thousands, as 100000 or 100_000."
    elif value.endswith('\\"'):
        cure = "Text that ends in a backslash needs single quotes."
    elif re.fullmatch(r"-?[\d.]+(:-?[\d.]+){1,2}", value.strip("[]")):
        cure = "A range is written { from = 0, to = 30, step = 2 }."
    elif re.fullmatch(r"-?[\d.]+\s*(dBm?|m|ms|ns|[kMG]Hz|%)", value, re.IGNORECASE):
        cure = "Write the number without a unit."
    elif re.fullmatch(r"[\w./\\ +-]*[A-Za-z][\w./\\ +-]*|\d-\d", value):
        cure = f'Text needs quotes: "{value}".'
    else:
        cure = f"{cause}. A line is key = value or [section], with text in quotes and lists as [1, 2]."
    return printable(f"line {number}, `{line}`, is not valid TOML. {cure}")


def parse_override(argument: str) -> tuple[str, Any]:
    """KEY=VALUE as (dotted key, value). A shell strips quotes, so bare words count as text, also in a list."""
    name, equals, value = (part.strip() for part in argument.partition("="))
    if not (name and equals and value) or len(value) > limits.FILE_BYTES:
        raise InputError(f"--set {printable(argument[:80])}: expected KEY=VALUE, such as stop.frames=1000.")
    is_text = name.lower() == "title" or (name.lower() == "channel.path" and value[0] + value[-1] != "[]")
    if is_text and value[0] not in "\"'":
        return name, value
    try:
        refuse_decimal_commas(value)
    except InputError as error:
        raise InputError(f"--set {printable(name[:80])}{str(error).removeprefix('line 1')}") from None
    quoted = re.sub(
        r"(?<=[\[,])\s*([^\[\],\"'{}\s][^\[\],\"'{}]*)(?=[,\]])", lambda word: f"'{word[1].strip()}'", value
    )
    key = "path" if name.lower().endswith("path") else "value"
    for attempt in (value, quoted):
        try:
            table = parse(f"{key} = {attempt}")
        except InputError:
            continue
        if len(table) == 1:
            return name, table[key]
    if value[0] in "[{\"'":
        raise InputError(f"--set {printable(argument[:80])}: not a TOML value. Check its brackets, commas and quotes.")
    return name, value
