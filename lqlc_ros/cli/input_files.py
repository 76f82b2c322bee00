# SPDX-License-Identifier: Apache-2.0
"""The files of one call: which holds what, and their items in order."""

import datetime
import logging
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from os.path import realpath
from pathlib import Path

from lqlc_ros.engine import navigation_in
from lqlc_ros.files.atomic import protect_inputs
from lqlc_ros.formats.inputs import bag_root, read, rtcm_reader
from lqlc_ros.formats.recognise import gnss_files, other_raw_data, recognise
from lqlc_ros.formats.rtcm import UndatedError
from lqlc_ros.formats.unused import without_notes
from lqlc_ros.gnss.ephemeris import Ephemeris, NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import gps_date
from lqlc_ros.items import Item
from lqlc_ros.settings import Settings

_log = logging.getLogger(__name__)


class InputFiles:
    """The input files, sorted by what they hold, with their navigation data loaded.

    Attributes:
        logs: The files with the rover's measurements.
        kinds: Each input's format, as `recognise` names it.
        base: The base station's files.
        odometry: A table of wheel speed and yaw rate, if one is given.
        heading: A table or a UBX log of headings, likewise.
        imu: A table of an IMU's samples, likewise.
        navigation: The records of the navigation files.
    """

    def __init__(
        self, arguments: Namespace, settings: Settings, outputs: Iterable[Path | None]
    ) -> None:
        """Check that no output would replace an input, and read what is needed beforehand.

        Raises:
            LqlcError: An input or output is unusable.
        """
        self._topic = arguments.topic or settings.input_topic or None
        self._base_topic = settings.corrections_topic or None
        self._date = arguments.date
        self.base: list[Path] = getattr(arguments, 'base', [])
        self._takes_base = hasattr(arguments, 'base')
        self.odometry: Path | None = getattr(arguments, 'odometry', None)
        self.heading: Path | None = getattr(arguments, 'heading', None)
        self.imu: Path | None = getattr(arguments, 'imu', None)
        # Commands with no filter have no use for a bag's sensors.
        self._bag_settings = self._for_bags(settings) if hasattr(arguments, 'odometry') else None
        nav_files = [*arguments.nav, *(Path(x).expanduser() for x in settings.nav_files)]
        others = [getattr(arguments, 'truth', None), self.odometry, self.heading, self.imu]
        others += [*getattr(arguments, 'compare', ()), *getattr(arguments, 'track', ())]
        sources = [*arguments.inputs, *nav_files, *self.base, *arguments.params]
        protect_inputs(outputs, map(bag_root, [*sources, *map(Path, filter(None, others))]))
        inputs, nav_files = (
            [file for path in paths for file in gnss_files(path)]
            for paths in (arguments.inputs, nav_files)
        )
        self.kinds = {path: recognise(path) for path in inputs}
        self.logs = [path for path in inputs if self.kinds[path] != 'navigation']
        self._dating = [*inputs, *self.base, *nav_files]
        self.navigation: list[NavigationRecord] = []
        for path in nav_files + [path for path in inputs if path not in self.logs]:
            is_read_again = realpath(path) in map(realpath, self.logs)
            with without_notes() if is_read_again else nullcontext():
                records = list(navigation_in(self._read(path, None)))
            if not records:
                _log.warning('%s holds no complete ephemeris that can be dated', path)
            self.navigation += records

    def _for_bags(self, settings: Settings) -> Settings:
        """Leave out the topics whose place a file takes."""
        if self.heading and settings.heading_topic:
            _log.info('--heading takes the place of heading.topic')
            settings = settings.updated({'heading.topic': ''})
        gives_yaw_rate = self.odometry and not settings.imu_inertial
        if self.odometry and (settings.odometry_topic or (gives_yaw_rate and settings.imu_topic)):
            also = ' and imu.topic' if gives_yaw_rate else ''
            _log.info('--odometry takes the place of odometry.topic%s', also)
        if self.imu and settings.imu_topic:
            _log.info('--imu takes the place of imu.topic')
        # imu.topic stays set where it may show that imu.mounting_deg holds for the heading too.
        is_shared = settings.heading_topic and settings.imu_mounting_deg
        if (self.imu or gives_yaw_rate) and not is_shared:
            settings = settings.updated({'imu.topic': ''})
        return settings

    def _warn_of_absent_sensors(self, settings: Settings, *, has_bag: bool) -> None:
        if settings.imu_inertial and not (settings.imu_topic or self.imu):
            _log.warning(
                "imu.inertial is set, but no IMU is named. Give --imu FILE, or a bag's topic "
                'with -p imu.topic:=NAME'
            )
        for sensor, topic, file in (
            ('odometry', settings.odometry_topic, self.odometry),
            ('heading', settings.heading_topic, self.heading),
            ('imu', settings.inertial_topic, self.imu),
        ):
            if topic and not (file or has_bag):
                _log.warning(
                    '%s.topic is set, but no input is a bag. Give --%s FILE', sensor, sensor
                )

    def items(self) -> Iterator[Item]:
        """Read the rover's inputs one after another, and the base and the sensors beside them."""
        topic = self._base_topic if self._takes_base and not self.base else None
        settings, are_bags = self._bag_settings, [self.kinds[path] == 'bag' for path in self.logs]
        if topic and not any(are_bags):
            _log.warning('corrections.topic is set, but no input is a bag. Give a base with --base')
        if settings:
            self._warn_of_absent_sensors(settings, has_bag=any(are_bags))
        if self.logs and all(are_bags):  # together, as only the first part may have /tf_static
            items = read(
                *self.logs,
                topic=self._topic,
                corrections_topic=topic,
                settings=settings,
                static_tf=bool(self.heading or self.imu),
            )
        else:
            items = (item for path in self.logs for item in self._read(path, topic, settings))
        if self.odometry:
            from lqlc_ros.formats.sensors.odometry import with_odometry  # noqa: PLC0415 - slow

            items = with_odometry(items, self.odometry)
        if self.heading:
            from lqlc_ros.formats.sensors.heading import with_heading  # noqa: PLC0415 - likewise

            items = with_heading(items, self.heading)
        if self.imu:  # last, so that the other files' players need not look at each of its samples
            from lqlc_ros.formats.sensors.imu import with_imu  # noqa: PLC0415 - likewise

            items = with_imu(items, self.imu)
        if self.base:
            from lqlc_ros.formats.base_files import with_base  # noqa: PLC0415 - likewise

            items = with_base(items, *self.base, topic=self._base_topic)
        return items

    def _read(
        self, path: Path, corrections_topic: str | None, settings: Settings | None = None
    ) -> Iterator[Item]:
        topic = self._topic if path in self.logs else None
        try:
            yield from read(
                path,
                topic=topic,
                date=self._date,
                corrections_topic=corrections_topic,
                settings=settings,
                static_tf=bool(settings and (self.heading or self.imu)),
            )
        except UndatedError:
            if not (date := self._date_of_others()):
                raise
            yield from read(path, date=date)

    def _date_of_others(self) -> datetime.date | None:
        """Find the day in the first of the call's files that states one."""
        for path in self._dating:
            with suppress(UndatedError), without_notes():
                for item in read(path, topic=self._topic if path in self.logs else None):
                    if isinstance(item, Epochs) and item.header['week'].any():
                        return gps_date(item.time_s.max())
                    if isinstance(item, Ephemeris) and item.toe_time_s:
                        return gps_date(item.toe_time_s)
        return None

    def why_no_epochs(self, *, has_subframes: bool) -> str:
        """Say what the logs lack, given that they gave no epoch."""
        rtcm = rtcm_reader()
        if not self.logs:
            return 'the input holds navigation data only. Name an observation file or log too.'
        names = ', '.join(map(str, self.logs))
        if all(self.kinds[path] in ('observation', 'hatanaka') for path in self.logs):
            return f'{names} holds no complete epoch. Check the conversion.'
        for path in self.logs:
            if self.kinds[path] == 'rtcm':
                return rtcm.why_no_epochs(path)
            if self.kinds[path] == 'ubx' and (message := other_raw_data(path)):
                return (
                    f"{path} has {message}, the raw data of u-blox's older receivers, and no "
                    "RXM-RAWX. Convert it to RINEX with RTKLIB's `convbin -r ubx`."
                )
        if has_subframes:
            return (
                f'{names} has navigation data (RXM-SFRBX) but no measurements (RXM-RAWX). '
                'Enable RXM-RAWX on the receiver; as it is, the file can serve as --nav.'
            )
        has_rtcm = any(
            self.kinds[path] == 'ubx' and rtcm.serves_as_rover(path) for path in self.logs
        )
        return (
            f'{names} has no measurements (RXM-RAWX) and no navigation data (RXM-SFRBX). '
            'Enable both on the receiver and record again.'
        ) + ' The RTCM in it needs --date YYYY-MM-DD.' * has_rtcm
