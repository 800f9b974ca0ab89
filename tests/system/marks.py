"""Sanitizers are slow, so of cases that take the same paths only some get them."""

import pytest


def sanitize_only(cases, sanitized):
    """Marks the other cases for the optimised build."""
    return [
        case
        if case in sanitized
        else pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.release)
        for case in cases
    ]


def sanitize_first(cases, count=1):
    return sanitize_only(cases, list(cases)[:count])
