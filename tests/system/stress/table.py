"""One state of a table, as docs/protocol.md describes it. The checker keeps many of them."""

import bisect
import copy
import functools
from typing import NamedTuple

import model
from harness import i64

merge = functools.lru_cache(maxsize=20000)(model.merge)

REFUSED = "refused"
OVERTAKEN = "a newer write is in the way"


class Newer(NamedTuple):
    """What has been written since a job began to watch the table."""

    written: frozenset = frozenset()
    deleted: frozenset = frozenset()
    ranges: frozenset = frozenset()

    def has_deleted(self, key):
        return key in self.deleted or any(is_within(key, *span) for span in self.ranges)


def is_within(key, start, end):
    return start <= key and (not end or key < end)


def fold(changes):
    """For each key, whether its changes end in a delete, and whether they have any."""
    effects = {}
    for key, value in changes:
        effects[key] = (value is None, value is None or effects.get(key, (False, False))[1])
    return effects


class Table:
    """Only a `draft` is changed. The methods that change it return the request's result."""

    def __init__(self, operator, compression):
        self.options = (operator, compression)
        self.records = {}
        self.is_new = True  # No record has been stored since a truncate.
        self.watches = {}
        self._digest = 0
        self._keys = None

    def __hash__(self):
        return hash((self._digest, self.options, self.is_new, frozenset(self.watches.items())))

    def __eq__(self, other):
        mine = (self.options, self.is_new, self.watches, self.records)
        return mine == (other.options, other.is_new, other.watches, other.records)

    @property
    def operator(self):
        return self.options[0]

    def draft(self):
        draft = copy.copy(self)
        draft.records = self.records.copy()
        draft.watches = self.watches.copy()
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

    def note(self, written=(), deleted=(), ranges=()):
        for job, old in self.watches.items():
            new = (written, deleted, ranges)
            self.watches[job] = Newer(*(kind.union(more) for kind, more in zip(old, new)))

    def apply(self, changes):
        """Merges each value into its key, or deletes the key if the value is None."""
        for key, value in changes:
            if value is not None:
                value = merge(self.operator, self.records.get(key), value)
            self.store(key, value)

    def write(self, changes):
        self.apply(changes)
        self.note(dict(changes), [key for key, value in changes if value is None])

    def limited(self, start, end, limit):
        """The range that ends with its last record within the limit."""
        if limit is None:
            return start, end
        records = self.between(start, end)[:limit]
        return (start, records[-1][0] + b"\0") if records else (b"\0", b"\0")

    def delete_range(self, start=b"", end=b"", limit=None):
        span = self.limited(start, end, limit)
        for key, _ in self.between(*span):
            self.store(key, None)
        self.note(ranges=[span])

    def watch(self, job):
        self.watches[job] = Newer()

    def in_the_way(self, newer, effects, cleared, adds):
        """The keys whose newer writes an output with these effects would undo."""
        found = set()
        for key in newer.written | effects.keys() if newer.ranges else newer.written:
            was_deleted = newer.has_deleted(key)
            is_cleared = cleared is not None and is_within(key, *cleared)
            deletes, is_whole = effects.get(key, (is_cleared, None))
            if deletes:
                is_undone = key in self.records
            else:
                is_undone = is_whole is not None and (is_whole or was_deleted or not adds)
            if is_undone and (key in newer.written or was_deleted):
                found.add(key)
        return found

    def commit(self, changes, job=None, cleared=None, operator=None, keeps_newer=False):
        """A job's output. With an `operator`, it replaces the table. It gives the kept keys."""
        changes = list(changes)
        cleared = (b"", b"") if operator else cleared
        effects = fold(changes)
        adds = not operator and self.operator != "REPLACE"
        kept = self.in_the_way(self.watches.pop(job, Newer()), effects, cleared, adds)
        if kept and not (keeps_newer and operator in (None, self.operator)):
            return OVERTAKEN
        values = {key: self.records.get(key) for key in kept}
        if cleared:
            self.delete_range(*cleared)
        self.configure(operator, None)
        self.apply(changes)
        for key, value in values.items():
            self.store(key, value)
        deleted = [key for key, (deletes, _) in effects.items() if deletes]
        self.note(effects.keys() | kept, deleted + [key for key in kept if values[key] is None])
        return kept

    def swap(self, key, expected, new):
        found = self.records.get(key)
        if found == expected:
            self.store(key, new)
            self.note([key], [key] * (new is None))
        return found == expected, found

    def increment(self, key, amount):
        old = self.records.get(key, i64(0))
        if self.operator not in ("REPLACE", "INT64ADD") or len(old) != 8:
            return REFUSED
        self.store(key, merge("INT64ADD", old, amount))
        self.note([key])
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
