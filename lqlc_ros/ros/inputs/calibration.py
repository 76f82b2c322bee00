# SPDX-License-Identifier: Apache-2.0
"""Start from `calibration.file`, notice a robot that has changed, and keep the file up to date."""

import math
from pathlib import Path

from lqlc_ros.engine import Engine
from lqlc_ros.errors import LqlcError
from lqlc_ros.estimation.sources.learnt import changed
from lqlc_ros.estimation.sources.mounting import Learnt
from lqlc_ros.files.calibration import Calibration, load_calibration, save_calibration
from lqlc_ros.messages.builder import MessageBuilder
from lqlc_ros.messages.parts import OK, WARN
from lqlc_ros.ros.common.finding import Finding
from lqlc_ros.ros.common.saver import Saver
from lqlc_ros.ros.inputs.corrections import OFF

# With other values of these, the estimates would be of other sensors, frames or clocks.
_PARAMETERS = (
    'odometry.topic',
    'imu.topic',
    'imu.inertial',
    'heading.topic',
    'vehicle.type',
    'base_frame_id',
    'stamp_source',
    'stamp_latency_s',
)
_SAVE_EVERY_S = 30.0  # robots are switched off without warning, and their memory cards wear
_MOST_DATUMS = 1000


class StoredCalibration:
    """No fault of the file costs more than a warning. One that cannot be read is left alone."""

    def __init__(self, engine: Engine, builder: MessageBuilder) -> None:
        """Give the engine its first guesses, and the builder the earlier datums."""
        self._engine, self._builder, name = engine, builder, engine.settings.calibration_file
        self._path = Path(name).expanduser() if name else None
        self._problem = self._change = ''
        self._stored, self._saver = Calibration(), Saver(self._news, self._write, _SAVE_EVERY_S)
        try:
            self._stored = load_calibration(self._path) if self._path else self._stored
        except LqlcError as error:
            remedy = 'Delete it and restart the node, or correct calibration.file'
            self._path, self._problem = None, f'{error}, so it is not used or changed. {remedy}'
        self._saved = self._stored
        builder.datum.earlier = self._stored.datums
        if learnt := self._stored.learnt:
            others = [
                k for k, x in self._parameters().items() if self._stored.parameters.get(k) != x
            ]
            if others:
                self._change = f'{", ".join(others)} was different, so the sensors are learnt anew'
                self._stored = self._stored._replace(learnt=None)
            else:
                engine.recall(learnt)

    def finding(self) -> Finding:
        """Say what has become of the file."""
        if self._problem or not self._path:
            return Finding(WARN if self._problem else OK, self._problem or OFF, {})
        values = {'file': self._path}
        stored, now = self._stored.learnt, self._engine.learnt()
        if change := self._change or (stored and now and _change(stored, now)):
            text = (
                f'the robot has changed since the last run: {change}. If you meant it, do nothing'
            )
            return Finding(WARN, text, values)
        is_used = stored or self._builder.datum.llh in self._stored.datums
        return Finding(OK, 'started from the last run' if is_used else 'learning', values)

    def save_if_due(self) -> None:
        """Start a write if there is news, off the live path."""
        is_new_datum = self._saved.datums[:1] != (self._builder.datum.llh,)
        self._saver.save_if_due(at_once=is_new_datum and not self._problem)

    def close(self) -> None:
        """Write what is still unsaved."""
        self._saver.close()

    def _parameters(self) -> dict[str, object]:
        return {name: self._engine.settings.value(name) for name in _PARAMETERS}

    def _news(self) -> Calibration | None:
        if not (self._path and (datum := self._builder.datum.llh)):
            return None
        news = self._saved
        news = news._replace(datums=tuple(dict.fromkeys((datum, *news.datums)))[:_MOST_DATUMS])
        now, parameters = self._engine.learnt(), self._parameters()
        # A run in which a sensor was idle must not cost what earlier ones have learnt of it.
        if now and now.estimates:
            old = news.learnt if news.parameters == parameters else None
            kept = old.estimates if old and old.places == now.places else {}
            sound = {
                k: x for k, x in now.estimates.items() if math.isfinite(sum(x.value + x.sigma))
            }
            learnt = now._replace(estimates={**kept, **sound})
            news = news._replace(parameters=parameters, learnt=learnt)
        return news if news != self._saved else None

    def _write(self, news: Calibration) -> None:
        try:
            if self._path:
                save_calibration(self._path, news)
            self._saved, self._problem = news, ''
        except (LqlcError, OSError) as error:
            self._problem = f'the calibration is not saved: {error}'


def _change(stored: Learnt, now: Learnt) -> str:
    if stored.places != now.places:
        is_settled = bool(now.estimates)  # static TF may come after the first fix
        return (
            'the antenna or the IMU is stated elsewhere, so the sensors are learnt anew'
            * is_settled
        )
    names = changed(stored.estimates, now.estimates)
    return f'the stored {", ".join(names)} no longer fits, and is replaced' * bool(names)
