# SPDX-License-Identifier: Apache-2.0
"""Say why the integers are not fixed, for the node and the command line."""

from collections import Counter

from lqlc_ros.estimation.results import Mode, Obstacle, Solutions

_TEXTS = {
    Obstacle.FEW_SIGNALS: 'too few common signals have a carrier phase at both the rover and the '
    'base. Have both send more constellations and a second band, and give the antenna more sky',
    Obstacle.OPEN_HALF_CYCLES: 'most carrier phases have an open half cycle, at the base or the '
    'rover, and are not used. A strong signal settles that within seconds: check both antennas',
    Obstacle.SLIPS: 'most carrier phases have just begun, or had cycle slips. If that goes on, '
    'raise the antenna clear of obstacles, and give it a ground plane',
    Obstacle.IONOSPHERE: 'the ionosphere is active, and differs between the rover and the base. '
    'Choose a nearer base, use a second band, or wait for a quieter hour',
    Obstacle.DISTANCE: 'the distance to the base leaves too much ionosphere for these signals. '
    'Choose a nearer base, or use more bands and constellations at both ends',
    Obstacle.NOISE: 'reflections or noise leave several sets of integers likely. Time helps, and '
    'so do more sky and a ground plane',
}
_PASSING_SHARE = 0.1  # any start takes a few epochs


def explain_obstacle(obstacle: int) -> str:
    """The cause and remedy of an `Obstacle`; empty for none."""
    return _TEXTS.get(Obstacle(obstacle), '')


class ObstacleTally:
    """Counts what kept a recording's epochs from being fixed."""

    def __init__(self) -> None:
        """Start with no epochs."""
        self._obstacles: Counter[int] = Counter()
        self._epochs = 0

    def add(self, solutions: Solutions) -> None:
        """Take a block."""
        track = solutions.best
        self._epochs += int(track.has_fix.sum())
        if solutions.obstacle is not None:
            is_unfixed = track.has_fix & (track.mode != Mode.FIXED.value)
            self._obstacles.update(filter(None, solutions.obstacle[is_unfixed].tolist()))

    def causes(self) -> list[str]:
        """If many epochs are not fixed, name each main cause."""
        total = self._obstacles.total()
        if total <= _PASSING_SHARE * self._epochs:
            return []
        return [
            f'not fixed in {count} of {self._epochs} epochs: {explain_obstacle(obstacle)}'
            for obstacle, count in self._obstacles.most_common()
            if count > 2 * _PASSING_SHARE * total
        ]

    def summary(self) -> str:
        """Put each of the `causes` on a line of its own."""
        return ''.join(f'\n{text}' for text in self.causes())
