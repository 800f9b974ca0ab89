"""One state of a table, as docs/protocol.md describes it. The checker keeps many of them."""

import bisect
import copy
import functools

import model
from harness import i64

merge = functools.lru_cache(maxsize=20000)(model.merge)

REFUSED = "refused"


class Table:
    """Only a `draft` is changed. The methods that change it return the request's result."""

    def __init__(self, operator, compression):
        self.options = (operator, compression)
        self.records = {}
        self.is_new = True  # For the summary only: no record has been stored since a truncate.
        self._digest = 0
        self._keys = None

    def __hash__(self):
        return hash((self._digest, self.options))

    def __eq__(self, other):
        return self.options == other.options and self.records == other.records

    @property
    def operator(self):
        return self.options[0]

    def draft(self):
        draft = copy.copy(self)
        draft.records = self.records.copy()
        return draft

    def between(self, start=b"", end=b"", inclusive=False):
        if self._keys is None:
            self._keys = sorted(self.records)
        find_end = bisect.bisect_right if inclusive else bisect.bisect_left
        first = bisect.bisect_left(self._keys, start)
        last = find_end(self._keys, end) if end else None
        return [(key, self.records[key]) for key in self._keys[first:last]]

    def store(self, key, value):
        """Sets the value without merging; None removes the key."""
        old = self.records.get(key)
        if old is not None:
            self._digest ^= hash((key, old))
        if value is None:
            self.records.pop(key, None)
        else:
            self._digest ^= hash((key, value))
            self.records[key] = value
            self.is_new = False
        if old is None or value is None:
            self._keys = None

    def write(self, changes, replace=False):
        """Merges each value into its key, or deletes the key if the value is None."""
        if replace:
            self.delete_range()
        operator = self.operator
        for key, value in changes:
            if value is not None:
                value = merge(operator, self.records.get(key), value)
            self.store(key, value)

    def delete_range(self, start=b"", end=b"", limit=None):
        for key, _ in self.between(start, end)[:limit]:
            self.store(key, None)

    def swap(self, key, expected, new):
        found = self.records.get(key)
        if found == expected:
            self.store(key, new)
        return found == expected, found

    def increment(self, key, amount):
        old = self.records.get(key, i64(0))
        if self.operator not in ("REPLACE", "INT64ADD") or len(old) != 8:
            return REFUSED
        self.store(key, merge("INT64ADD", old, amount))
        return self.records[key]

    def truncate(self):
        self.delete_range()
        self.is_new = True

    def configure(self, operator, compression):
        self.options = (operator or self.options[0], compression or self.options[1])


def filtered(records, in_key, in_value):
    if not in_key and not in_value:
        return records
    return [(key, value) for key, value in records if in_key in key and in_value in value]
