"""Seeded damage to texts, for the parsers."""

import random
import time
from contextlib import suppress

from msdcore import MsdError

PIECES = [*"[]{}(),;|'\"\\ \t\n\r.-+e019a=:#\0é\ufeff", "...", "nan", "inf", "1e999", "9" * 30, "None", "Total", "EOF"]


def mutations(texts, count, seed=0):
    chance = random.Random(seed)
    for _ in range(count):
        text = chance.choice(texts)
        for _ in range(chance.randint(1, 4)):
            start = chance.randint(0, len(text))
            stop = start + chance.choice([0, 0, 1, 1, 3, 20])
            text = text[:start] + chance.choice([*chance.sample(PIECES, 3), "", text[start:stop] * 2]) + text[stop:]
        yield text


def finishes(parse, text):
    """For 100,000 characters or more. One pass takes a fraction of a second, and a pass for each character minutes.

    It counts this thread's own processor time, so a busy machine does not matter.
    """
    start = time.thread_time()
    with suppress(MsdError):
        parse(text)
    return time.thread_time() - start < 10
