# SPDX-License-Identifier: Apache-2.0
"""The sources of measurements, one to a file."""

from lqlc_ros.estimation.filter.measurements import Source
from lqlc_ros.estimation.filter.sources.carrier_phase import CarrierPhase
from lqlc_ros.estimation.filter.sources.corrected_phase import CorrectedPhase
from lqlc_ros.estimation.filter.sources.doppler import Doppler
from lqlc_ros.estimation.filter.sources.pseudorange import Pseudorange

SOURCES: list[type[Source]] = [Pseudorange, Doppler, CarrierPhase, CorrectedPhase]
