"""Key ranges, from the keys at which they are cut."""

import bisect
import itertools
from collections.abc import Sequence


def even_cuts(sample: Sequence[tuple[bytes, float]], parts: int) -> list[bytes]:
    """parts - 1 strictly rising keys that share out a sample of keys and their weights."""
    keys = sorted(sample)
    reached = list(itertools.accumulate(weight for _, weight in keys))
    cuts = [b""]
    for part in range(1, parts):
        at = bisect.bisect_right(reached, reached[-1] * part / parts) if keys else 0
        cuts.append(max(keys[at][0] if at < len(keys) else b"", cuts[-1] + b"\0"))
    return cuts[1:]


def ranges_of(cuts: Sequence[bytes]) -> list[tuple[bytes, bytes]]:
    """An empty key is no bound."""
    return list(zip([b"", *cuts], [*cuts, b""]))
