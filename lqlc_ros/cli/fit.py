# SPDX-License-Identifier: Apache-2.0
"""`lqlc fit`: fit error models and scales to a recording's pseudorange errors."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from lqlc_ros.cli.presentation import print_table, write_json, write_png
from lqlc_ros.cli.recording import Recording
from lqlc_ros.cli.truth import load_reference
from lqlc_ros.estimation.results import Solutions
from lqlc_ros.evaluation.distributions import fit_models, fit_scales
from lqlc_ros.evaluation.range_errors import MIN_SAMPLES, collect_errors
from lqlc_ros.files.atomic import atomic_file
from lqlc_ros.files.parameter_files import format_parameter_file


def run(arguments: Namespace) -> None:
    """Measure range errors, fit the models and write the scales."""
    recording = Recording(arguments, [arguments.output, arguments.plot, arguments.json])
    reference = load_reference(arguments)
    scale_model = recording.settings.scale_model
    # The residuals come from the C/N0 model, which places the clock best, whichever is fitted.
    settings = replace(
        recording.settings, estimator='lqlc', scale_model='cn0', integrity_alert_limit_m=0.0
    )
    engine = recording.engine(settings)

    def blocks() -> Iterator[Solutions]:
        yield from recording.watch(engine.solve(recording.items()), engine)
        recording.require_fix(engine)

    errors = collect_errors(blocks(), settings, reference)
    models = fit_models(errors.error_m)
    likelihoods = [model.log_likelihood(errors.error_m) for model in models]
    scales_m = fit_scales(errors, scale_model)
    count = len(errors.error_m)
    origin = f'truth ({reference.truth.description})' if reference else 'post-fit residuals'

    if arguments.output:
        comment = (
            f'Logistic scales in metres, fitted by `lqlc fit` to {count} range errors from '
            f'{"truth" if reference else "post-fit residuals"}.'
        )
        with atomic_file(arguments.output) as file:
            file.write(format_parameter_file({'scale_model': scale_model, **scales_m}, comment))
    if arguments.json:
        fits = {
            model.name: {**model.parameters, 'log_likelihood': likelihood}
            for model, likelihood in zip(models, likelihoods, strict=True)
        }
        content = {
            'samples': count,
            'models': fits,
            'scale_model': scale_model,
            'scales_m': scales_m,
        }
        write_json(arguments.json, 'fit', content)
    if arguments.plot:
        from lqlc_ros.evaluation.plots import distribution_figure  # noqa: PLC0415

        write_png(arguments.plot, distribution_figure(errors.error_m, models))

    print(f'{count} pseudorange errors from {origin}\n')
    rows = [['Model', 'Parameters', 'Log-likelihood', 'AIC']]
    for model, likelihood in zip(models, likelihoods, strict=True):
        values = ', '.join(f'{name}={value:.2f}' for name, value in model.parameters.items())
        akaike = 2 * (len(model.parameters) - likelihood)
        rows.append([model.name, values, f'{likelihood:.1f}', f'{akaike:.1f}'])
    print_table(rows, text_columns=2)
    print(f'\nScales for scale_model {scale_model}:')
    for system, (name, scale_m) in enumerate(scales_m.items()):
        own = int((errors.system == system).sum())
        note = f'{own} ranges' + ('' if own >= MIN_SAMPLES else ', so the pooled scale')
        print(f'  {name}: {scale_m:.3f} m ({note})')
