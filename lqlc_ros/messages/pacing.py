# SPDX-License-Identifier: Apache-2.0
"""Which of a sensor's samples get a pose, under `pose_rate_hz`."""


class RateLimit:
    """Passes stamps at a mean rate. Jitter costs a sensor of that very rate nothing."""

    def __init__(self) -> None:
        """Start with a stamp due."""
        self._due_ns = 0

    def passes(self, stamp_ns: int, rate_hz: float) -> bool:
        """Take the next stamp. A rate of zero passes all."""
        if not rate_hz:
            return True
        period_ns = round(1e9 / rate_hz)
        early_ns = self._due_ns - stamp_ns
        if 0 < early_ns <= 2 * period_ns:  # any earlier, and the clock was set back
            return False
        is_on_time = -period_ns < early_ns <= 0
        self._due_ns = self._due_ns + period_ns if is_on_time else stamp_ns + period_ns // 2
        return True
