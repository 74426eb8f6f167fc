"""YAML as a tree of plain text with line numbers. No tag is acted on, so no code can run."""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from minsurf_cli.errors import InputError, SettingError
from minsurf_cli.files.text import read_text
from minsurf_cli.records import frozen

MAX_BYTES = 8_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 16
_PLAIN_TAGS = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")
_LINE_HINTS = {
    r"^[^#]*\t": "use spaces, not tabs",
    r"[:\[,-]\s*\*": 'put quotes round a pattern that starts with *, as in "*.png"',
    r'"[^"]*\\': "use single quotes, or /, in a path",
    r"^\s*[\w-]+\s*(=|:\S)": "write `key: value`, with a colon and a space",
}


@frozen
class Node:
    """Text (None if blank), a list of nodes, or a mapping as a tuple of (key, value) nodes."""

    value: "str | list[Node] | tuple[tuple[Node, Node], ...] | None"
    line: int
    size: int = 1  # with aliases expanded
    depth: int = 0


class LineError(Exception):
    """A fault on one line of a file whose name the catcher knows."""

    def __init__(self, line: int, words: str) -> None:
        super().__init__(f"line {line}: {words}")


def read_tree(path: Path) -> Node:
    try:
        text = read_text(path, MAX_BYTES)
    except InputError as error:
        raise SettingError(str(error)) from None
    text = text.translate(str.maketrans("\u00a0“”", ' ""'))
    # libyaml is quick, but rejects the escapes that spell a file name which is not UTF-8.
    quick = yaml.__with_libyaml__ and "\\uDC" not in text
    try:
        return _document(iter(yaml.parse(text, yaml.CBaseLoader if quick else yaml.BaseLoader)))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n")) from None
    except (yaml.YAMLError, ValueError) as error:
        raise SettingError(f"{path} is not YAML text: {str(error).splitlines()[0]}") from None


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str]) -> LineError:
    marks = [mark.line for mark in (error.problem_mark, error.context_mark) if mark]
    suspects = [min(number, len(lines) - 1) for number in (*marks, max(marks[0] - 1, 0))]
    for number in suspects:
        for pattern, hint in _LINE_HINTS.items():
            if re.search(pattern, lines[number]):
                return LineError(number + 1, f"{error.problem}: {hint}")
    return LineError(
        min(suspects[:-1]) + 1, f"{error.problem}: check the indentation, brackets and quotes"
    )


def _document(events: Iterator[yaml.Event]) -> Node:
    root = Node(None, 1)
    for event in events:
        if isinstance(event, yaml.NodeEvent):
            node = _node(event, events, {}, 0)
            if node.value is not None and root.value is not None:
                raise LineError(node.line, "a second document starts: remove the `---` above it")
            root = root if node.value is None else node
    return root


def _node(
    event: yaml.NodeEvent, events: Iterator[yaml.Event], anchors: dict[str | None, Node], depth: int
) -> Node:
    line = event.start_mark.line + 1 if event.start_mark else 1
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise LineError(line, f"put quotes round *{event.anchor}, or define &{event.anchor}")
        return anchors[event.anchor]
    tag = getattr(event, "tag", None)
    if tag and not _PLAIN_TAGS.fullmatch(tag):
        raise LineError(line, f"the tag {tag} is not allowed: give a plain value")
    if isinstance(event, yaml.ScalarEvent):
        node = Node(event.value or None, line)
    else:
        children: list[Node] = []
        size, height = 1, 1
        while depth + height <= MAX_DEPTH and isinstance(inner := next(events), yaml.NodeEvent):
            children.append(child := _node(inner, events, anchors, depth + 1))
            size, height = size + child.size, max(height, child.depth + 1)
            if size > MAX_VALUES:
                raise LineError(
                    line, f"past the limit of {MAX_VALUES:,} values, aliases expanded: split it up"
                )
        if depth + height > MAX_DEPTH:
            raise LineError(line, f"nested past the limit of {MAX_DEPTH} levels: flatten it")
        is_list = isinstance(event, yaml.SequenceStartEvent)
        value = children if is_list else tuple(zip(children[::2], children[1::2], strict=True))
        node = Node(value, line, size, height)
    anchors[event.anchor] = node
    return node
