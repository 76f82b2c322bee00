# SPDX-License-Identifier: Apache-2.0
"""One self-contained HTML page."""

from base64 import b64encode
from collections.abc import Mapping
from hashlib import sha256
from importlib.resources import files

import jinja2
from plotly.offline import get_plotlyjs

from lqlc_ros.evaluation.attitude import ANGLES, attitude_rows
from lqlc_ros.evaluation.charts import chart_data, colours, is_corrected
from lqlc_ros.evaluation.comparison import Comparison
from lqlc_ros.evaluation.metrics import WRONG_FIX_M, table_rows
from lqlc_ros.evaluation.outages import find_outages, outage_rows
from lqlc_ros.evaluation.plots import signal_figures, to_png


def render_report(comparison: Comparison, facts: Mapping[str, str], advice: str = '') -> str:
    """Lay out the facts about the run, the tables and the figures. All text is escaped."""
    source, script = (
        files('lqlc_ros.evaluation').joinpath(name).read_text('utf-8')
        for name in ('report.html', 'report.js')
    )
    figures = [
        (title, b64encode(to_png(figure)).decode()) for title, figure in signal_figures(comparison)
    ]
    scores = comparison.scores()
    # The page's policy lets only these run.
    scripts = {b64encode(sha256(x.encode()).digest()).decode(): x for x in (get_plotlyjs(), script)}
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(
        facts=facts,
        advice=advice,
        scores=table_rows(scores),
        attitude=attitude_rows(scores),
        angles=[x for x in ANGLES if any(f'{x}_scored' in own for own in scores.values())],
        outages=outage_rows(find_outages(comparison)),
        colours=colours(comparison),
        figures=figures,
        scored=comparison.matched,
        corrected=is_corrected(comparison),
        wrong_m=WRONG_FIX_M,
        data=chart_data(comparison),
        scripts=scripts,
    )
