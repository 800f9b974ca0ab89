"""A JSON object's members, both as values and as they are written."""

import json
import re
from typing import Any

SEPARATOR = re.compile(r"\s*[:,]?\s*")

_read_value = json.JSONDecoder().raw_decode


def _after_separator(text: str, at: int) -> int:
    found = SEPARATOR.match(text, at)
    return at if found is None else found.end()


def _written_members(text: str) -> dict[str, str]:
    written = {}
    at = text.index("{") + 1
    while not text.startswith("}", at := _after_separator(text, at)):
        name, at = _read_value(text, at)
        start = _after_separator(text, at)
        _, at = _read_value(text, start)
        written[name] = text[start:at]
    return written


class JsonObject:
    """`members` is what json.loads makes of `text`."""

    def __init__(self, text: str, members: Any) -> None:
        if not isinstance(members, dict):
            raise ValueError("it is not a JSON object")
        self.members: dict[str, Any] = members
        self._text = text
        self._written: dict[str, str] | None = None

    def text(self, name: str) -> str | None:
        """A string's content, None for null, and all else as it is written."""
        member = self.members.get(name)
        if member is None or isinstance(member, str):
            return member
        if isinstance(member, bool):
            return "true" if member else "false"
        # Of the integers, only zero has two spellings.
        if isinstance(member, int) and member != 0:
            return str(member)
        if self._written is None:
            self._written = _written_members(self._text)
        return self._written[name]
