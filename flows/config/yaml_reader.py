"""YAML as people write it: `on` and `no` are words, `1e-3` is a number, and a repeated key is an error."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from dfk_core.errors import InputError
from dfk_core.tables import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 100_000  # counted after aliases are expanded

Key = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,2}(_\d{3})+|[1-9]\d{0,99})", re.ASCII)
_REAL = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass(frozen=True)
class Document:
    path: Path | None
    """None for a campaign that was given as a dict."""
    data: Any
    lines: dict[Key, int]
    tables: dict[str, str] = field(default_factory=dict)
    """For each DataFrame in such a dict: the temporary file that stands for it, and its name in words."""

    def where(self, key: Key) -> str:
        """The file, with the line of the key or of the nearest block around it."""
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        return f"{self.path}, line {line}" if line else str(self.path or "The campaign")

    def name_tables(self, text: str) -> str:
        """The text with each DataFrame's name in place of its temporary file."""
        for path, name in self.tables.items():
            text = text.replace(path, name)
        return text


def key_name(key: Key) -> str:
    """As in `simulator.command[2]`."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


def read_yaml(path: Path, verbatim: Callable[[Key], bool]) -> Document:
    """Read a file. Values whose key is `verbatim` stay text, so that `1.10` does not become `1.1`."""
    text = read_text(path, MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    tabbed = [number for number, line in enumerate(text.split("\n"), 1) if re.match(r" *\t", line)]
    # YAML allows only spaces in the margin; editors and web pages also put tabs and no-break spaces there.
    text = re.sub(r"(?m)^[ \t\xa0]+", lambda margin: margin[0].replace("\xa0", " ").expandtabs(4), text)
    text = re.sub(r"(?m)(?<=[:,-])[\t\xa0]+|[ \t\xa0]+(?=#|$)", " ", text)
    try:
        _refuse_deep_nesting(path, text)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        start = error.context_mark
        context = f" {error.context} from line {start.line + 1}" if start and start.line != line else ""
        tabs = f"Line {tabbed[0]} is indented with a tab, which counts as four spaces. " if tabbed else ""
        raise InputError(
            f"{path}, line {line + 1}: {error.problem}{context}. {tabs}"
            "Check the indentation and brackets, and put quotes around text that holds : { } , or #."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not a text file in YAML: {str(error).splitlines()[0]}.") from None
    reader = _Reader(path, verbatim)
    return Document(path, root and reader.value(root, ()), reader.lines)


def _refuse_deep_nesting(path: Path, text: str) -> None:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{path} is nested more than {MAX_DEPTH} levels deep.")


class _Reader:
    def __init__(self, path: Path, verbatim: Callable[[Key], bool]) -> None:
        self.path, self.verbatim = path, verbatim
        self.lines: dict[Key, int] = {}
        self.count = 0

    def value(self, node: yaml.Node, key: Key) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or len(key) > MAX_DEPTH:
            raise InputError(
                f"{self.path} expands to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Use fewer aliases."
            )
        self.lines.setdefault(key, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*key, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key)
        text: str = node.value
        if getattr(node, "style", None) or (text and self.verbatim(key)):
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _REAL.fullmatch(text) else _CONSTANTS.get(text.lower(), text)

    def mapping(self, node: yaml.MappingNode, key: Key) -> Any:
        if node.flow_style and len(node.value) == 1 and node.value[0][1].value == "" and self.verbatim(key):
            return f"{{{node.value[0][0].value}}}"  # An unquoted {load} among a command's arguments.
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, item in node.value:
            line = name_node.start_mark.line + 1
            if not isinstance(name_node, yaml.ScalarNode):
                raise InputError(f"{self.path}, line {line}: a key must be plain text.")
            name = name_node.value.strip()
            if name == "<<":
                for source in item.value if isinstance(item, yaml.SequenceNode) else [item]:
                    if not isinstance(block := self.value(source, (*key, name)), dict):
                        raise InputError(f"{self.path}, line {line}: only a block of keys can be merged.")
                    merged = block | merged
            elif name in own:
                first = self.lines[(*key, name)]
                raise InputError(f"{self.path}, line {line}: '{name}' is also on line {first}. Keep one.")
            else:
                self.lines[(*key, name)] = line
                own[name] = self.value(item, (*key, name))
        return merged | own
