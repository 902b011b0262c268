"""Filling `{name}` and `{name:format}` in arguments and input files. Other braces are left alone."""

import json
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

from dfk_core.errors import InputError


@lru_cache
def _placeholder(names: tuple[str, ...]) -> re.Pattern[str]:
    choice = "|".join(re.escape(name) for name in names)
    layout = r"(?::(?P<format>[<>^+ ]?\d*(?:\.\d+)?[dEeFfGgs]?))?"
    return re.compile(rf"(?<!\$)\{{(?P<double>\{{ *)?(?P<name>{choice}){layout}(?(double) *\}})\}}")


def read_template(path: Path) -> str:
    """The text, such that writing it with `surrogateescape` keeps every byte around the values."""
    content = path.read_bytes()
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    return content.decode("utf-8-sig", errors="surrogateescape")


def _text(value: Any, layout: str) -> str:
    """A list or a mapping is written as JSON. With a format, a list's items stand side by side."""
    if isinstance(value, list) and layout:
        return " ".join(_text(item, layout) for item in value)
    if isinstance(value, list | dict) and not layout:
        return json.dumps(value, ensure_ascii=False)
    return format(value, layout)


def fill(text: str, values: Mapping[str, Any]) -> str:
    """One pass, so a value that itself looks like a placeholder stays as it is."""

    def replacement(match: re.Match[str]) -> str:
        try:
            return _text(values[match["name"]], match["format"] or "")
        except (ValueError, TypeError) as error:
            raise InputError(f"{match[0]} cannot show {values[match['name']]!r}: {error}.") from None

    return _placeholder(tuple(values)).sub(replacement, text)


def used_names(text: str, names: Iterable[str], where: str) -> set[str]:
    """The names that `text` asks for. A near miss is refused, since it would be passed on unfilled."""
    known = tuple(names)
    for word in re.findall(r"(?<!\$)\{(\w+)(?::[^{}\s]*)?\}", _placeholder(known).sub("", text)):
        if word not in known and (near := get_close_matches(word.lower(), known, n=1, cutoff=0.75)):
            raise InputError(f"{where}: {{{word}}} is not a factor. Did you mean {{{near[0]}}}?")
    return {match["name"] for match in _placeholder(known).finditer(text)}
