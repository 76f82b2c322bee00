# SPDX-License-Identifier: Apache-2.0
"""The constants of RTK."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RtkTuning:
    """A scale is a logistic one, and a walk is a sigma per root second."""

    # A phase's errors in a street. They are multiplied by the level that the phases show.
    multipath_scale_m: float = 0.003  # the part that changes from epoch to epoch
    noise_scale_m: float = 0.0008  # of one receiver at 45 dB-Hz
    multipath_walk_m: float = 0.0005  # of the part that lasts
    multipath_sigma_m: float = 0.006  # the part that an arc does not average away
    multipath_time_s: float = 300.0  # it swings to and fro, so its walk fades on a longer arc
    levels: tuple[float, ...] = (0.32, 0.47, 0.68, 1.0)  # from a survey antenna to a street

    # The ionosphere's slope along the ground: from a quiet night to the equator at dusk.
    slopes: tuple[float, ...] = (0.5e-6, 1e-6, 2e-6, 4e-6, 8e-6, 16e-6)
    slope_prior: tuple[float, ...] = (30, 60, 3, 0.3, 0.03, 0.003)
    anomaly_factor: float = 2.0  # on those, under the equatorial anomaly
    anomaly_latitude_deg: float = 18.0  # geomagnetic, up to which that reaches
    ionosphere_time_s: float = 300.0  # a travelling disturbance's period, over 2 pi
    activity_time_s: float = 3600.0  # for which the slope stays as steep
    activity_interval_s: float = 60.0  # in less, a delay's change is lost in the phases' noise
    activity_deweighting: float = 0.5  # one change tends to go on into the next
    wet_slope: float = 0.4e-6  # of the water vapour's zenith delay, along the ground
    wet_lapse: float = 3e-5  # and upward: a tenth of the whole delay's fall with height
    wet_time_s: float = 7200.0

    blind_walk_m: float = 0.02  # a cycle in 90 s, where no other phase would show a slip
    wind_up_walk_cycles: float = 0.1  # a vehicle may turn right round in a minute or two
    new_sigma_m: float = 10.0  # a new ambiguity must say less of the position than a range
    lost_kept_s: float = 60.0  # a lost signal's ambiguity still tells where the track lies
    slip_m: float = 0.05  # a quarter of a cycle, so that half of one is seen
    geometry_free_slip_m: float = 0.035  # a cycle on both L1 and L2 makes 0.054 m
    slip_scales: float = 4.0  # or more, for a weak signal or an old correction

    outlier_share: float = 0.035  # of a street's phases: reflections and half cycles
    canyon_factor: float = 4.0  # on that, between high walls
    canyon_probability: float = 0.1
    reach_sigmas: float = 3.0  # in the search, a candidate tries the steps this near its float
    useless_cycles: float = 0.3  # a sigma at which all fractions are about as likely
    # That of floats which have moved by a sigma. Less cannot bring a candidate that the search has
    # dropped to a weight that would matter.
    changed_nats: float = 0.5
    spared_s: float = 1.0  # between searches on a computer that is too slow
    glonass_bias_cycles: float = 0.15  # per channel, between two makes of receiver
    same_make_probability: float = 0.5  # there is then no such bias
    widening: float = 2.0  # of the float's sigma: a street's ranges err together
    # An ionosphere several times steeper than it has seemed would make wrong integers fit best.
    active_factor: float = 4.0
    active_widening: float = 2.0  # its drift would also have drawn the float aside
    active_probability: float = 0.03
    most_wrong_probability: float = 1e-3  # of a fix
    same_place_m: tuple[float, ...] = (0.1, 0.1, 0.3)  # ENU; a wrong integer moves it further
    antenna_sigma_m: tuple[float, ...] = (0.01, 0.01, 0.05)  # two uncalibrated phase centres


TUNING = RtkTuning()
