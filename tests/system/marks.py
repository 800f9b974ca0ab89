"""Of cases that take much the same paths, only some run by default, and under sanitizers."""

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
