"""The syntax of scenario and regime files, and of values on the command line."""

import re
import tomllib
from pathlib import Path
from typing import Any

from policies.errors import InputError
from scenarios.data.text import GARBLED, MEGABYTE, decode, naming, read_bytes, refusing

MAX_SETTINGS = 32 * MEGABYTE
MAX_KEY_PARTS = 32  # the time that tomllib takes grows with their square

# Closing quotes are optional and nothing backtracks, so that broken text is scanned once.
_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*)"
)
_ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u3000\ufeff]")
_BACKSLASH_HINT = "in double quotes a backslash starts an escape, so write paths with / or in single quotes"
_HINTS = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes ("), not curly ones',
    r'"[^"]*\\': _BACKSLASH_HINT,
    r"=\s*[-+]?[\d.,]+\s*%": "write a fraction with no percent sign, such as 0.08 for 8%",
    r"=\s*[-+]?\d[\d.]*,\d": "use a decimal point, not a comma, and no thousands separators",
    r"=\s*[-+]?\.\d": "put a zero before the decimal point",
    "=\\s*[\u2212\u2013]": "use a plain hyphen as the minus sign",
    r"=\s*(#|$)": "the value is missing",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[^\W\d]": "put text in quotes",
    r"^\s*[\w.]+\s*:": "write key = value, not key: value",
    r"^\s*(;|//)": "comments start with #",
}


def read_toml(path: Path) -> dict[str, Any]:
    with naming(path), refusing("a number in the file has thousands of digits", ValueError):
        text, guessed = decode(read_bytes(path, MAX_SETTINGS))
        # Even pieces are syntax; odd ones are strings and comments.
        pieces = _STRING_OR_COMMENT.split(text)
        pieces[::2] = [_ODD_SPACE.sub(" ", piece) for piece in pieces[::2]]
        _check_depth(pieces)
        for at in range(1, len(pieces), 2):
            if fault := _misreading(pieces[at], guessed):
                line = "".join(pieces[:at]).count("\n") + 1
                raise InputError(f"line {line}, {pieces[at][:80]}: {fault}")
        text = "".join(pieces)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_explain(str(error), text)) from None


def parse_value(text: str) -> Any:
    """The VALUE of `--set NAME=VALUE`: a TOML value, or else the bare text."""
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    pieces = _STRING_OR_COMMENT.split(text)
    _check_depth(pieces)
    if any(piece.startswith("#") or _misreading(piece, False) for piece in pieces[1::2]):
        return text[1:-1] if len(pieces) == 3 and text[0] == text[-1] == '"' else text
    try:
        if number := re.fullmatch(r"[-+]?(?:(\d++)|(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?)", text, re.ASCII):
            return int(text) if number[1] else float(text)
        (value,) = tomllib.loads(f"value = {text}").values()
    except ValueError:
        return text
    except RecursionError:
        raise InputError("brackets are nested too deeply") from None
    return value


def _check_depth(pieces: list[str]) -> None:
    if re.search(rf"\.(?:[\w \t-]*+\.){{{MAX_KEY_PARTS - 1}}}", "_".join(pieces[::2])):
        raise InputError(f"a dotted key is nested too deeply: the limit is {MAX_KEY_PARTS} levels")


def _misreading(piece: str, guessed: bool) -> str | None:
    """Why a string that TOML accepts would not be what its writer meant."""
    if guessed and not piece.startswith("#") and re.search(GARBLED, piece):
        return "the file's encoding is neither UTF-8 nor Windows-1252; save it as UTF-8"
    # "data\banks.csv" is valid TOML, with a backspace in it.
    escaped = piece.startswith('"') and re.search(r"\\[bfnrt]", piece.replace("\\\\", ""))
    if escaped and re.search(r'^"[A-Za-z]:\\|\.[A-Za-z]{3,7}"$', piece):
        return _BACKSLASH_HINT
    return None


def _explain(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line, reason = lines[number - 1].strip()[:200], message[: place.start() if place else None][:200]
    if re.search("overwrite|twice", reason):
        hint = "a key or table is given twice"
    else:
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), reason)
    return f"line {number}, {line[:80]!r}, is not valid TOML: {hint}"
