"""Tells a waiting person how far a tuning has come."""

import logging
import sys
import time

from msdcore.policy import Policy

_SECONDS_BETWEEN_LINES = 3.0


class TrialLog:
    """Logs every setting. Plain lines every few seconds suit a terminal, a notebook and a scheduler's log alike."""

    def __init__(self) -> None:
        self._count, self._started = 0, time.monotonic()
        self._last_line = self._started

    def tried(self, policy: Policy, groups: int) -> None:
        self._count += 1
        setting = f"diversity {policy.diversity:g}" if policy.keep is None else f"keep {policy.keep:g}"
        now = time.monotonic()
        line = f"Setting {self._count} tried after {now - self._started:.0f} s: {setting} on {groups:,} groups"
        logging.getLogger("msdcore.tuning").info(line)
        if now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            print(line, file=sys.stderr, flush=True)
