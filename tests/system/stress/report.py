"""Puts a failure into words."""

from .history import BOTH, Read, brief

RECENT = 40


def difference(seen, expected):
    """Lines that say how a result differs from the model's."""
    if isinstance(seen, dict):
        return [
            f"{name}: {line}" for name in seen for line in difference(seen[name], expected[name])
        ]
    if seen == expected:
        return []
    if not isinstance(seen, list) or not isinstance(expected, list):
        return [f"got {brief(seen)}, the model has {brief(expected)}"]
    got, wanted = set(seen), set(expected)
    lines = [(item, "missing") for item in wanted - got]
    lines += [(item, "surplus") for item in got - wanted]
    heading = f"got {len(seen)} items, the model has {len(expected)}"
    if not lines:
        return [f"{heading}; the order or the repeats differ"]
    return [heading, *(f"{side} {brief(item)}" for item, side in sorted(lines))]


def timeline(steps, marked=None):
    lines = []
    for step in steps:
        sent = f"{(step.sent - steps[0].sent) * 1000:.1f}"
        answered = f"{(step.answered - steps[0].sent) * 1000:.1f}" if step.answered else "never"
        lines.append(f"{'>' if step is marked else ' '} {sent:>7} to {answered:>7} ms  {step}")
    return lines


def explain(mismatch, history):
    step = mismatch.step
    differences = [difference(step.result, candidate) for candidate in mismatch.candidates]
    nearest = min(differences, key=len, default=["a step that must come first cannot have"])
    tables = {BOTH, step.table, *(first.table for first in step.after)}
    related = [other for other in history if step.table is BOTH or other.table in tables]
    at = related.index(step)
    # A read that fits says little, and would push out the changes.
    shown = [
        other
        for index, other in enumerate(related)
        if abs(index - at) < 10 or not isinstance(other, Read) or other.kind in ("pull", "push")
    ]
    at = shown.index(step)
    return "\n".join(
        [
            f"no order of the operations explains {step}",
            f"against the nearest of {len(differences)} possible states:",
            *(f"    {line}" for line in nearest[:12]),
            "the operations around it, from request to response, without the more distant reads:",
            *timeline(shown[max(0, at - RECENT) : at + RECENT // 2], step),
        ]
    )
