# SPDX-License-Identifier: Apache-2.0
"""The paper's four error models, by maximum likelihood, and a scale per constellation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from lqlc_ros.evaluation.range_errors import MIN_SAMPLES, RangeErrors
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SYSTEM_NAMES
from lqlc_ros.settings import PARAMETERS

_EM_STEPS = 2000
_EM_TOLERANCE = 1e-8
_MIN_SIGMA_M = 1e-3  # stops a component from collapsing onto one sample


class Model(NamedTuple):
    """A fitted distribution."""

    name: str
    parameters: dict[str, float]
    log_density: Callable[[Array], Array]

    def log_likelihood(self, errors_m: Array) -> float:
        """Sum the log density over a sample."""
        return float(self.log_density(errors_m).sum())


def fit_models(errors_m: Array) -> list[Model]:
    """Fit the models in the order of the paper's Table 1."""
    mean_m, sigma_m = stats.norm.fit(errors_m)
    location_m, scale_m = stats.logistic.fit(errors_m)
    degrees, centre_m, width_m = stats.t.fit(errors_m, 3, loc=location_m, scale=scale_m)
    return [
        Model('Gaussian', {'mu_m': mean_m, 'sigma_m': sigma_m}, stats.norm(mean_m, sigma_m).logpdf),
        fit_mixture(errors_m),
        Model(
            "Student's t",
            {'c_m': centre_m, 'lambda_m': width_m, 'nu': degrees},
            stats.t(degrees, centre_m, width_m).logpdf,
        ),
        Model(
            'Logistic',
            {'m_m': location_m, 's_m': scale_m},
            stats.logistic(location_m, scale_m).logpdf,
        ),
    ]


def fit_mixture(errors_m: Array) -> Model:
    """Fit two Gaussians by expectation-maximisation, from a narrow core and a wide tail."""
    share = np.array([0.8, 0.2])
    mean_m = np.array([np.median(errors_m), errors_m.mean()])
    sigma_m = np.maximum(errors_m.std() * np.array([0.4, 2.0]), _MIN_SIGMA_M)

    def parts(x: Array) -> Array:
        deviation = (x - mean_m[:, None]) / sigma_m[:, None]
        return np.log(share / sigma_m / np.sqrt(2 * np.pi))[:, None] - deviation**2 / 2

    previous = -np.inf
    for _ in range(_EM_STEPS):
        joint = parts(errors_m)
        total = np.logaddexp(joint[0], joint[1])
        if total.mean() - previous < _EM_TOLERANCE:
            break
        previous = total.mean()
        membership = np.exp(joint - total)
        count = membership.sum(axis=1) + 1e-12
        share, mean_m = count / len(errors_m), membership @ errors_m / count
        variance = (membership * (errors_m - mean_m[:, None]) ** 2).sum(axis=1) / count
        sigma_m = np.maximum(np.sqrt(variance), _MIN_SIGMA_M)
    names = ('p1', 'mu1_m', 'sigma1_m', 'mu2_m', 'sigma2_m')
    values = (share[0], mean_m[0], sigma_m[0], mean_m[1], sigma_m[1])
    parameters = dict(zip(names, values, strict=True))
    return Model('Gaussian mixture', parameters, lambda x: special.logsumexp(parts(x), axis=0))


def fit_scales(errors: RangeErrors, scale_model: str) -> dict[str, float]:
    """Fit each `scale.*` parameter; a constellation with few ranges gets the pooled scale."""
    normalised = errors.error_m / errors.noise_factor if scale_model == 'cn0' else errors.error_m
    scales_m = {}
    for system, name in enumerate(SYSTEM_NAMES):
        own = normalised[errors.system == system]
        scale_m = stats.logistic.fit(own if len(own) >= MIN_SAMPLES else normalised)[1]
        low_m, high_m = PARAMETERS[f'scale.{name}'].limits or (0, np.inf)
        scales_m[f'scale.{name}'] = round(float(min(max(scale_m, low_m), high_m)), 3)
    return scales_m
