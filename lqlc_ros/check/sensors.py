# SPDX-License-Identifier: Apache-2.0
"""What is judged alike for the wheels, the IMU and the heading."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from lqlc_ros.advice.odometry import NO_COVARIANCE, SKIDS
from lqlc_ros.advice.sensors import is_about_late_stamps, late_stamps, unplaced
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence, Series
from lqlc_ros.check.findings import Finding, fault, fault_if, lasts, note, ok
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.estimation.sources.stream import LONGEST_GAP_NS
from lqlc_ros.gnss.constants import Array

SURE_SIGMAS = 2.0
_RATE_TOLERANCE = 0.9  # a sensor's clock, and a few lost samples


def spare_topics(
    context: Context, parameter: str, content: str, more: Mapping[str, object] | None = None
) -> Iterator[Finding]:
    """Name the bag's topics that a parameter could take. Only a sole one is recommended."""
    if topics := context.bag.offered.get(parameter) if context.bag else None:
        yield note(
            f'the bag has {content} on {" and ".join(topics)}, which {parameter} does not name. '
            'Set it, and check again',
            {parameter: topics[0], **(more or {})} if len(topics) == 1 else {},
        )


def absent(sensor: str) -> Finding:
    """The fault that a sensor was asked for and has given nothing."""
    return fault(
        f"no {sensor} samples come in the recording's time. Check the topic's name and type, or "
        'that the file is of this recording and its time column rightly named'
    )


def rate(series: Series, least_hz: tuple[float, float], whose: str = 'its') -> Finding:
    """Judge a sensor's rate while it flows. The filter's monitors name its silences."""
    steps_ns = np.diff(np.sort(series.stamps_ns))
    if not steps_ns.any():
        return fault(f'{whose} stamps do not advance. Have the driver stamp each sample')
    flowing_ns = steps_ns[steps_ns <= LONGEST_GAP_NS]
    rate_hz = 1e9 / (flowing_ns if flowing_ns.any() else steps_ns).mean()
    faulty_hz, wanted_hz = least_hz
    if rate_hz >= _RATE_TOLERANCE * wanted_hz:
        return ok(f'{whose} rate is {rate_hz:.3g} Hz')
    return fault_if(
        rate_hz < _RATE_TOLERANCE * faulty_hz,
        f'{whose} rate is low, at {rate_hz:.3g} Hz. Raise it to {wanted_hz:g} Hz or more',
    )


def is_moving(evidence: Evidence) -> Array:
    """Mark the epochs at which the satellites show motion."""
    return evidence['speed_mps'] > TUNING.moving_mps


def has_moved(evidence: Evidence) -> bool:
    """Tell whether there was more motion than a few bad velocities would feign."""
    return bool(is_moving(evidence).sum() * evidence.epoch_s >= TUNING.turn_s)


def monitored(evidence: Evidence, counts: Counter[str]) -> list[Finding]:
    """Grade what the filter's monitors found. Stamps and frames are judged apart."""
    placing = tuple(map(unplaced, evidence.mounting.missing))
    # Most faults show only in motion, so a long wait must not dilute them.
    total = is_moving(evidence).sum() if has_moved(evidence) else evidence.epochs
    found, epoch_s = [], evidence.epoch_s
    for text, count in (+counts).most_common():
        if is_about_late_stamps(text) or text.startswith(placing):
            continue
        is_harmless = text == NO_COVARIANCE or (text in SKIDS and count * epoch_s < TUNING.skid_s)
        is_grave = lasts(count * epoch_s, total * epoch_s) and not is_harmless
        found.append(fault_if(is_grave, f'in {count} of {evidence.epochs} epochs, {text}'))
    return found


def time_offset(
    evidence: Evidence, series: Series, whose: str, offset_s: float, sigma_s: float
) -> Finding:
    """Judge the filter's last estimate of a sensor's stamps less the epochs'."""
    figure = f'{whose} time offset is {offset_s:+.3f} +/- {sigma_s:.3f} s'
    sure_s = abs(offset_s) - SURE_SIGMAS * sigma_s
    # Epochs that are stamped on arrival make every other sensor seem early.
    is_latency = offset_s < 0 and sure_s > TUNING.least_latency_s and not series.is_gps_time
    parameters = latency(evidence, -offset_s) if is_latency else {}
    if late := late_stamps({whose.removeprefix('the '): max(sure_s, 0.0)}):
        return fault(f'{figure}: {late[0]}', parameters)
    if parameters:
        return note(f"{figure}, which the receiver's delay would explain", parameters)
    return ok(figure)


def latency(evidence: Evidence, further_s: float) -> dict[str, object]:
    """Recommend a `stamp_latency_s` larger by `further_s`, if it applies and is within limits."""
    settings = evidence.settings
    least_s, most_s = settings.parameters()['stamp_latency_s'].limits or (0.0, 0.0)
    total_s = round(float(settings.stamp_latency_s + further_s), 3)
    applies = np.isfinite(evidence['delay_s']).any() and least_s <= total_s <= most_s
    return {'stamp_latency_s': total_s} if applies else {}


def gyro_bias(rates_radps: Array) -> Iterator[Finding]:
    """Judge a gyro by its rates at the epochs of rest, a row for each."""
    rates_radps = rates_radps[np.isfinite(rates_radps).all(axis=1)]
    if len(rates_radps) < TUNING.lasting_count:
        return
    low, bias, high = np.percentile(rates_radps, [25, 50, 75], axis=0)
    # A vehicle may spin on the spot, but not all the while at one rate.
    if ((np.abs(bias) > TUNING.gyro_bias_radps) & (high - low < np.abs(bias) / 2)).any():
        yield fault(
            f'the gyro has a bias of {np.degrees(np.abs(bias).max()):.1f} deg/s at rest. Calibrate '
            'it in its driver, and check that its rate is in rad/s and not in degrees'
        )
