"""How results are shown, in a terminal and in a notebook."""

import csv
import html
import io
import re
import shlex
from collections.abc import Mapping
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(label: str) -> str:
    """Spell out control characters, which XML forbids, terminals obey, or turn text round."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], label)


def format_value(value: object) -> str:
    """Write a number to seven digits, and anything else as text."""
    return f"{value:.7g}" if isinstance(value, float) else printable(str(value))


def quoted(word: str) -> str:
    """Write a word as a shell takes it, with any control character spelt out."""
    if not _CONTROL.search(word):
        return shlex.quote(word)
    encoded = word.encode(errors="surrogateescape")
    spelt = (chr(x) if bytes([x]).isalnum() else f"\\x{x:02x}" for x in encoded)
    return f"$'{''.join(spelt)}'"


def as_flags(options: Mapping[str, Any]) -> str:
    """Write keyword arguments as the flags that a shell takes."""
    words = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
            continue
        # A tuple is one value with commas, and a list is a flag that is repeated.
        for item in value if isinstance(value, list) else [value]:
            text = ",".join(map(_as_item, item)) if isinstance(item, tuple) else str(item)
            words += [flag, quoted(text)]
    return " ".join(words)


def _as_item(value: object) -> str:
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if "," in text or text.startswith('"') else text


def listed(text: str) -> list[str]:
    """Cut a text at its commas, except within double quotes."""
    return next(csv.reader(io.StringIO(text, newline="")), []) if '"' in text else text.split(",")


def as_text(title: str, facts: Mapping[str, object]) -> str:
    """Lay out a title and its facts in two columns."""
    width = max(map(len, facts), default=0)
    return "\n".join([title, *(f"  {k:<{width}}  {format_value(v)}" for k, v in facts.items())])


def as_html(title: str, facts: Mapping[str, object]) -> str:
    """Lay out a title and its facts as a table in which labels stay text."""

    def cell(tag: str, value: object, extra: str = "") -> str:
        # Notebooks typeset whatever stands between dollar signs, unless each has its own element.
        text = html.escape(format_value(value)).replace("$", "<span>$</span>")
        return f'<{tag} style="text-align:left"{extra}>{text}</{tag}>'

    rows = "".join(f"<tr>{cell('td', k)}{cell('td', v)}</tr>" for k, v in facts.items())
    return "<table><tr>" + cell("th", title, ' colspan="2"') + f"</tr>{rows}</table>"


class Described:
    """Gives a class its text and notebook forms from one method, `_facts`."""

    def _facts(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._facts())


def facts_of(value: Described) -> dict[str, Any]:
    """Return what a result shows of itself."""
    return dict(value._facts())


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, in the plural unless it is 1."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
