"""Decides whether a history is linearizable.

This is Wing and Gong's search, with Lowe's just-in-time order and memo. It walks through the
responses by time. At each, the step that was answered must have taken effect, perhaps after other
steps that were under way; where there is a choice, it tries one and keeps the rest for later.
A step that was never answered stays under way, and so may take effect or not.
"""

from typing import NamedTuple

from .history import BOTH, Capture, Note, Read, Watch, Write

# The search is exponential at worst. Most histories take a few hundred points.
MAX_POINTS = 200_000


class Records:
    """What a Capture has read."""

    def __init__(self, capture, items):
        self.capture = capture
        self.items = items
        self._hash = hash((capture, items))

    def __hash__(self):
        return self._hash

    def __eq__(self, other):
        return self.capture is other.capture and self.items == other.items


class Point(NamedTuple):
    position: int  # How many responses are explained.
    early: frozenset  # Steps that have taken effect, and whose responses are still ahead.
    tables: tuple
    captured: frozenset  # Records that no Write has used yet.


class Mismatch(Exception):
    """No order gets past `step`. `candidates` are the results that it could have had."""

    def __init__(self, step, candidates):
        super().__init__(str(step))
        self.step = step
        self.candidates = candidates


class Undecided(Exception):
    """The search gave up, with no order found that gets past this step."""


def matters(step):
    unanswered_read = isinstance(step, Read) and step.answered is None
    return not (step.void or isinstance(step, Note) or unanswered_read)


def is_passive(step):
    """Its result says all about it, so that nothing is lost by taking it as soon as it fits."""
    if isinstance(step, Watch):
        return step.is_at_request
    return isinstance(step, Read) or (isinstance(step, Capture) and step.is_identified)


class Checker:
    def __init__(self, tables, history):
        self.numbers = list(tables)
        self.start = Point(0, frozenset(), tuple(tables.values()), frozenset())
        steps = list(filter(matters, history))
        answered = [step for step in steps if step.answered is not None]
        self.due = sorted(answered, key=lambda step: step.answered)
        self.positions = {step: position for position, step in enumerate(self.due)}
        self.under_way = list(self.windows(steps))
        self.passive = [list(filter(is_passive, window)) for window in self.under_way]
        self.outcomes = {}
        self.made = {}  # Equal states are one object, which is quick to compare.

    def windows(self, steps):
        """For each response, the steps that have been sent by then and not answered before."""
        unsent = sorted(steps, key=lambda step: step.sent, reverse=True)
        window = []
        for due in self.due:
            while unsent and unsent[-1].sent <= due.answered:
                window.append(unsent.pop())
            yield sorted(window, key=lambda step: self.positions.get(step, len(self.due)))
            window.remove(due)

    def search(self):
        """The tables at the end, and each Write that took effect with the table that it met."""
        stack = [(self.start, None)]
        visited = set()
        furthest = []
        while stack:
            point, trail = stack.pop()
            point = self.advance(point)
            if point.position == len(self.due):
                return dict(zip(self.numbers, point.tables)), list(unwind(trail))
            if point in visited:
                continue
            visited.add(point)
            if len(visited) > MAX_POINTS:
                raise Undecided(str(self.due[furthest[0].position]))
            if not furthest or point.position > furthest[0].position:
                furthest = [point]
            elif point.position == furthest[0].position:
                furthest.append(point)
            for step in reversed(self.choices(point)):
                following = self.take(point, step)
                if following and isinstance(step, Watch) and step.is_at_capture:
                    following = self.take(following, step.job.capture)
                if following:
                    stack.append((following, (step, self.subject(point, step), trail)))
        step = self.due[furthest[0].position]
        ready = [point for point in furthest if self.is_ready(point, step)]
        met = {(self.subject(point, step), inputs(point, step)) for point in ready}
        raise Mismatch(step, [self.perform(step, *situation)[0] for situation in met])

    def is_ready(self, point, step):
        return all(
            first in point.early or self.positions.get(first, len(self.due)) < point.position
            for first in step.after
        )

    def advance(self, point):
        """Takes every read that fits, which can do no harm, and passes the explained responses."""
        while point.position < len(self.due):
            for step in self.passive[point.position]:
                if step not in point.early and self.is_ready(point, step):
                    point = self.take(point, step) or point
            due = self.due[point.position]
            if due not in point.early:
                break
            point = Point(point.position + 1, point.early - {due}, point.tables, point.captured)
        return point

    def choices(self, point):
        """The other table's steps can be put off, unless one of this table waits for them."""
        table = self.due[point.position].table
        waiting = [step for step in self.under_way[point.position] if step not in point.early]
        ready = [step for step in waiting if self.is_ready(point, step)]
        is_tied = any(
            step.table is BOTH or (step.table == table and step not in ready) for step in waiting
        )
        return [step for step in ready if not is_passive(step) and (is_tied or step.table == table)]

    def subject(self, point, step):
        return point.tables if step.table is BOTH else point.tables[self.numbers.index(step.table)]

    def perform(self, step, table, captured):
        """The step's result, and what it makes: a Capture's records or a Write's table."""
        if step.table is BOTH:
            return step.act(dict(zip(self.numbers, table))), None
        if isinstance(step, Read):
            return step.act(table), None
        if isinstance(step, Capture):
            records = Records(step, tuple(step.act(table)))
            return step.result and step.measure(records.items), records
        draft = table.draft()
        return step.act(draft, *(records.items for records in captured)), draft

    def take(self, point, step):
        """The point after the step, or None if its result does not fit."""
        key = (step, self.subject(point, step), inputs(point, step))
        if (outcome := self.outcomes.get(key)) is None:
            result, made = self.perform(*key)
            made = self.made.setdefault(made, made)
            outcome = self.outcomes[key] = step.answered is None or result == step.result, made
        fits, made = outcome
        if not fits:
            return None
        tables, captured = point.tables, point.captured
        if isinstance(step, Capture):
            captured |= {made}
        elif isinstance(step, Write):
            at = self.numbers.index(step.table)
            tables = (*tables[:at], made, *tables[at + 1 :])
            captured -= inputs(point, step)
        return Point(point.position, point.early | {step}, tables, captured)


def inputs(point, step):
    """What the step's Capture has read, as a set of one or none."""
    if not step.after:
        return frozenset()
    return frozenset(records for records in point.captured if records.capture in step.after)


def unwind(trail):
    while trail:
        step, table, trail = trail
        if isinstance(step, Write):
            yield step, table
