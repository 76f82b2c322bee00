# SPDX-License-Identifier: Apache-2.0
"""Run several settings and the receiver's own fix over one recording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lqlc_ros.engine import Engine
from lqlc_ros.estimation.results import Signals, Solutions, Track, Use
from lqlc_ros.evaluation.attitude import score_attitude
from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.evaluation.metrics import Scores, Series, score, score_modes
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import from_llh, to_enu
from lqlc_ros.gnss.satellites import SAT_SLOTS, SYSTEM_NAMES
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.items import Item, ReceiverFix, SensorItem
from lqlc_ros.settings import Settings

MAIN, FILTERED, SMOOTHED, RECEIVER = 'LQLC', 'Filtered', 'Smoothed', 'Receiver'
_MAX_SIGNAL_SAMPLES = 100_000
_RECEIVER_TOLERANCE_S = 0.025
_GAP_S = 30.0  # the truth's line is not drawn across a longer gap


def standard_methods(settings: Settings) -> dict[str, Settings]:
    """The settings of each standard method. Weighted LS shows how much is owed to the loss."""
    equal = {f'scale.{name}': settings.scale_gps for name in SYSTEM_NAMES}
    least_squares = replace(settings, estimator='ls')
    return {
        'LS': least_squares.updated({**equal, 'scale_model': 'constant'}),
        'LS, C/N0 weights': replace(least_squares, scale_model='cn0'),
        MAIN: replace(settings, estimator='lqlc'),
        'NLOS': replace(settings, estimator='nlos'),
    }


class SignalSample(NamedTuple):
    """Used signals of the main method, thinned evenly on a long recording."""

    azimuth_deg: Array
    elevation_deg: Array
    weight: Array
    residual_m: Array


@dataclass
class Comparison:
    """Every method at every epoch, and the truth there (NaN if none)."""

    time_s: Array
    series: dict[str, Series]
    signals: SignalSample
    true_ecef_m: Array
    true_velocity_mps: Array
    true_attitude_deg: Array
    satellites: Array  # by epoch, the main method's, as bits packed by satellite number
    own_truth_m: dict[str, Array] = field(default_factory=dict)  # for tracks with their own times
    truth_sigma_m: float = 0.0

    @property
    def matched(self) -> int:
        """The number of epochs with a truth."""
        return int((~np.isnan(self.true_ecef_m[:, 0])).sum())

    def error_m(self, label: str) -> Array:
        """A method's errors in east, north and up."""
        return to_enu(self.series[label].ecef_m, self.own_truth_m.get(label, self.true_ecef_m))

    def local_tracks_m(self) -> tuple[dict[str, Array], Array]:
        """Each method's track and the truth's with its gaps, east and north of a middle point."""
        tracks = [self.true_ecef_m, *(series.ecef_m for series in self.series.values())]
        origin_m = next(np.nanmedian(x, axis=0) for x in tracks if np.isfinite(x).any())
        gaps = np.flatnonzero(np.abs(np.diff(self.time_s)) > _GAP_S) + 1
        tracks[0] = np.insert(self.true_ecef_m, gaps, np.nan, axis=0)
        true_m, *others = (to_enu(x, origin_m)[:, :2] for x in tracks)
        return dict(zip(self.series, others, strict=True)), true_m

    def horizontal_error_m(self, label: str) -> Array:
        """The size of a method's horizontal error at each epoch."""
        return np.hypot(*self.error_m(label)[:, :2].T)

    def scores(self) -> dict[str, Scores]:
        """Score each method."""
        scores = {}
        for label, series in self.series.items():
            error_m = self.error_m(label)
            scores[label] = score(series, error_m, self.true_velocity_mps, self.truth_sigma_m)
            scores[label] |= score_modes(series, error_m)
            scores[label] |= score_attitude(series, self.true_attitude_deg)
        return scores


class Collector:
    """Feeds one stream of items to an engine per method, keeping only what is scored."""

    def __init__(self, engines: Mapping[str, Engine]) -> None:
        """Take the engines; one of them is labelled `MAIN`."""
        self._engines = engines
        self._blocks: dict[str, list[Series]] = {label: [] for label in engines}
        self._times_s: list[Array] = []
        self._satellites: list[Array] = []
        self._receiver: list[ReceiverFix] = []
        self._signals = np.empty((0, 4))
        self._stride = 1

    def run(self, items: Iterable[Item]) -> Iterable[Solutions]:
        """Solve everything, yielding the main method's solutions on the way."""
        for item in items:
            if isinstance(item, ReceiverFix):
                self._receiver.append(item)
            is_of_sensor = isinstance(item, SensorItem)
            for label, engine in self._engines.items():
                if engine.filtered or not is_of_sensor:
                    yield from self._keep(label, engine.feed(item))
        for label, engine in self._engines.items():
            yield from self._keep(label, engine.flush())

    def _keep(self, label: str, blocks: list[Solutions]) -> list[Solutions]:
        for block in blocks:
            if label == MAIN:
                self._times_s.append(block.header['week'] * WEEK_S + block.true_tow_s)
                self._sample_signals(block)
                self._satellites.append(_packed_satellites(block.signals))
                for name, track in ((FILTERED, block.filtered), (SMOOTHED, block.smoothed)):
                    if track:
                        self._blocks.setdefault(name, []).append(_series(track))
            self._blocks[label].append(_series(block.fix))
        return blocks if label == MAIN else []

    def _sample_signals(self, block: Solutions) -> None:
        used = block.signals.use == Use.USED
        rows = np.stack([getattr(block.signals, name)[used] for name in SignalSample._fields], -1)
        self._signals = np.concatenate([self._signals, rows[:: self._stride]])
        if len(self._signals) > _MAX_SIGNAL_SAMPLES:
            self._signals, self._stride = self._signals[::2], 2 * self._stride

    def finish(self, reference: Reference | None) -> Comparison:
        """Line the results up with the truth."""
        time_s = np.concatenate(self._times_s)
        series = {
            label: Series(*map(np.concatenate, zip(*blocks, strict=True)))
            for label, blocks in self._blocks.items()
        }
        if self._receiver:
            series[RECEIVER] = _receiver_series(np.array(self._receiver), time_s % WEEK_S)
        nowhere = np.full((len(time_s), 3), np.nan)
        truth = reference.at(time_s) if reference else (nowhere, nowhere)
        attitude_deg = reference.attitude_deg(time_s) if reference else nowhere
        signals, satellites = SignalSample(*self._signals.T), np.concatenate(self._satellites)
        comparison = Comparison(time_s, series, signals, *truth, attitude_deg, satellites)
        if reference:
            reference.require_overlap(comparison.matched, time_s[time_s > WEEK_S])
        return comparison


def _packed_satellites(signals: Signals) -> Array:
    row, column = np.nonzero(signals.use == Use.USED)
    is_used = np.zeros((len(signals.sat), SAT_SLOTS), bool)
    is_used[row, signals.sat[row, column]] = True
    return np.packbits(is_used, axis=1)


def _series(track: Track) -> Series:
    return Series(
        ecef_m=track.ecef_m,
        covariance_m2=track.covariance_m2[:, :2, :2].copy(),
        velocity_mps=track.velocity_mps.copy(),
        hpl_m=track.hpl_m,
        mode=track.mode,
        quality=track.quality,
        n_used=track.n_used,
        attitude_deg=np.column_stack([track.heading_deg, track.roll_deg, track.pitch_deg]),
        attitude_sd_deg=np.column_stack(
            [track.heading_sd_deg, track.roll_sd_deg, track.pitch_sd_deg]
        ),
    )


def _receiver_series(fixes: Array, tow_s: Array) -> Series:
    """Match the receiver's own fixes to the epochs. Each row has the fields of `ReceiverFix`."""
    fixes = fixes[fixes[:, 0].argsort()]
    index = np.searchsorted(fixes[:, 0], tow_s - _RECEIVER_TOLERANCE_S)
    fixes = fixes[np.minimum(index, len(fixes) - 1)]
    missing = np.abs(fixes[:, 0] - tow_s) > _RECEIVER_TOLERANCE_S
    ecef_m = np.where(missing[:, None], np.nan, from_llh(fixes[:, 1:4]))
    # Its accuracy figure is taken as the sigma of each axis, as the ROS drivers publish it.
    covariance_m2 = np.maximum(fixes[:, 4, None, None], 1e-3) ** 2 * np.eye(2)
    return Series(ecef_m, covariance_m2, ecef_m * np.nan, tow_s * np.nan)
