# SPDX-License-Identifier: Apache-2.0
"""What the commands share: settings, inputs, navigation data, progress and the verdict."""

import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lqlc_ros.advice.base import BaseTally
from lqlc_ros.advice.heading import HeadingTally
from lqlc_ros.advice.inertial import ImuTally
from lqlc_ros.advice.odometry import OdometryTally
from lqlc_ros.advice.receiver import (
    ScaleWatch,
    SourceWatch,
    explain,
    explain_gap,
    far_off_satellites,
    far_off_text,
)
from lqlc_ros.advice.rtk import ObstacleTally
from lqlc_ros.cli.input_files import InputFiles
from lqlc_ros.cli.progress import Progress
from lqlc_ros.engine import Engine
from lqlc_ros.errors import InputError
from lqlc_ros.estimation.results import OUTCOME_NAMES, Outcome, Solutions, Use
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.items import Item, SensorItem
from lqlc_ros.settings import Settings

_log = logging.getLogger(__name__)


def apply_settings(base: Settings, files: Sequence[Path], assignments: Sequence[str]) -> Settings:
    """Apply parameter files, then single assignments."""
    if not (files or assignments):
        return base
    from lqlc_ros.files import parameter_files  # noqa: PLC0415 - YAML is slow to import

    for path in files:
        base = base.updated(parameter_files.read_parameter_file(path))
    for text in assignments:
        base = base.updated(parameter_files.parse_assignment(text))
    return base


class _FailedEpoch(NamedTuple):
    """An epoch that had no fix."""

    rank: int  # higher for one that came closer
    outcome: int
    use: Array  # each signal's `Use`


class Recording:
    """The inputs of one call, and a tally of what came of them."""

    def __init__(self, arguments: Namespace, outputs: Iterable[Path | None]) -> None:
        """Check the call and load the navigation files.

        Raises:
            LqlcError: A setting, input or output is unusable.
        """
        self.settings = apply_settings(Settings(), arguments.params, arguments.assignments)
        if getattr(arguments, 'imu', None):
            self.settings = self.settings.updated({'imu.inertial': True})
        for conflict in self.settings.conflicts():
            _log.warning('%s', conflict)
        self.files = InputFiles(arguments, self.settings, outputs)
        self._base, self._obstacles = BaseTally(), ObstacleTally()
        self._sensors = OdometryTally(), ImuTally(), HeadingTally()
        self.outcomes: Counter[str] = Counter()
        self._lacking: Counter[int] = Counter()  # the single-point outcomes, where coasting ended
        self._closest: _FailedEpoch | None = None
        self._last_time_s = 0.0
        self._far_off_m: dict[int, float] = {}
        self._trailing_items = 0  # after the last epoch
        self._scales, self._sources = ScaleWatch(), SourceWatch()
        self._progress = Progress(self.files.logs, self._counts)

    @property
    def fixes(self) -> int:
        """The number of epochs with a position so far."""
        return self.outcomes['fix'] + self.outcomes['coasting']

    def engine(
        self, settings: Settings, *, filtered: bool = False, smoothed: bool = False
    ) -> Engine:
        """Make an engine that holds the navigation files."""
        engine = Engine(settings, filtered=filtered, smoothed=smoothed)
        engine.store.load(self.files.navigation)
        return engine

    def items(self) -> Iterator[Item]:
        """Read the inputs one after another."""
        for item in self.files.items():
            if not isinstance(item, SensorItem):
                self._trailing_items = 0 if isinstance(item, Epochs) else self._trailing_items + 1
                self._progress.show()  # the smoother gives nothing for thousands of epochs
            yield item

    def counted(self, blocks: Iterable[Solutions]) -> Iterator[Solutions]:
        """Pass an engine's solutions on, while counting them and showing progress."""
        with self._progress.running():
            for block in blocks:
                self._count(block)
                yield block
                self._progress.show()

    def watch(self, blocks: Iterable[Solutions], engine: Engine) -> Iterator[Solutions]:
        """Pass the solutions on as `counted` does, and warn of what they show.

        Raises:
            InputError: There was no epoch.
        """
        for block in self.counted(blocks):
            self._advise(block)
            yield block
        if not self.outcomes:
            raise InputError(self.files.why_no_epochs(has_subframes=bool(engine.decoder.counts)))
        if self._far_off_m:
            _log.warning('%s', far_off_text(self._far_off_m))
        complaints = self._scales.complaints(engine.settings.scales_m) + self._base.complaints()
        for complaint in complaints + [x for tally in self._sensors for x in tally.complaints()]:
            _log.warning('%s', complaint)

    def _advise(self, block: Solutions) -> None:
        self._obstacles.add(block)
        self._scales.add(block)
        self._far_off_m.update(far_off_satellites(block))
        self._sources.add(block)
        self._base.add(block, self.settings)
        for tally in self._sensors:
            tally.add(block)
        for complaint in self._sources.complaints():
            _log.warning('%s', complaint)

    def _count(self, block: Solutions) -> None:
        outcomes = block.best.outcome
        self.outcomes.update(OUTCOME_NAMES[outcome] for outcome in outcomes.tolist())
        self._lacking.update(block.fix.outcome[outcomes == Outcome.COASTED_TOO_LONG].tolist())
        self._last_time_s = block.time_s[-1]
        if not self.fixes:
            # The epoch that came closest explains best why none made it.
            use = block.signals.use
            rank = 1000 * (use == Use.NO_FIX).sum(axis=1) + (use != Use.ABSENT).sum(axis=1)
            rank = rank * (block.header['week'] > 0)
            row = int(np.argmax(rank))
            if self._closest is None or rank[row] >= self._closest.rank:
                self._closest = _FailedEpoch(rank[row], block.fix.outcome[row], use[row])

    def require_fix(self, engine: Engine) -> None:
        """Say what was lacking if no epoch had a fix.

        Raises:
            InputError: No epoch had a fix.
        """
        if reason := self.why_no_fix(engine):
            raise InputError(f'{reason}.')

    def why_no_fix(self, engine: Engine) -> str:
        """The cause and remedy if there were epochs and none had a fix; otherwise empty."""
        if self.fixes or self._closest is None:
            return ''
        _, outcome, use = self._closest
        reason = explain(outcome or Outcome.OVER_ALERT_LIMIT, use)
        if outcome == Outcome.NO_EPHEMERIS:
            progress = reason[reason.index('(') :]
            if 2 * self._trailing_items > engine.decoder.counts.total() > 0:
                reason = (
                    f'RXM-RAWX stops after them, before the ephemerides have arrived {progress}. '
                    'RXM-SFRBX goes on, so name the same log with --nav too; and check that the '
                    'baud rate can carry RXM-RAWX'
                )
            elif engine.decoder.counts:
                reason = (
                    f'the recording is too short to hold enough ephemerides {progress}. '
                    'Record for a minute or more, or add navigation files with --nav'
                )
            elif self.files.navigation:
                week, tow_s = divmod(self._last_time_s, WEEK_S)
                reason = (
                    f'the navigation data has too few ephemerides for GPS week {week:.0f}, second '
                    f'{tow_s:.0f} {progress}. Give --nav files of that day and hour'
                )
            else:
                reason = (
                    'the input has measurements but no navigation data (RXM-SFRBX or '
                    'ephemerides). Add RINEX navigation files with --nav, or record RXM-SFRBX too'
                )
        return f'no fix in {self.outcomes.total()} epochs: {reason}'

    def _counts(self) -> str:
        return f'{self.outcomes.total()} epochs, {self.fixes} fixes'

    def summary(self) -> str:
        """Count the outcomes in one line. Causes and other sensors get further lines."""
        others = ', '.join(f'{n} {name}' for name, n in self.outcomes.items() if name != 'fix')
        counts = self._counts() + f' ({others})' * bool(others)
        gaps = ''.join(
            f'\nno position in {count} epochs ({OUTCOME_NAMES[outcome]}): {explain_gap(outcome)}'
            for outcome, count in self._lacking.most_common()
        )
        rest = ''.join(tally.summary() for tally in (self._obstacles, *self._sensors))
        return ': '.join(filter(None, [counts, self._base.summary()])) + gaps + rest
