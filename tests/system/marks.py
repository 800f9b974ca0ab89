"""Of cases that take much the same paths, only some run by default, and under sanitizers."""

import itertools

import pytest


def sanitize_only(cases, sanitized):
    """Leaves the other cases to the slow stage."""
    return [
        case
        if case in sanitized
        else pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.slow)
        for case in cases
    ]


def sanitize_first(cases, count=1):
    return sanitize_only(cases, list(cases)[:count])


def each_once(many, few):
    """All pairs, of which just enough run by default to have each of either kind."""
    return sanitize_only(itertools.product(many, few), list(zip(many, itertools.cycle(few))))
