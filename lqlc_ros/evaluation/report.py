# SPDX-License-Identifier: Apache-2.0
"""One self-contained HTML page."""

from base64 import b64encode
from collections.abc import Mapping
from importlib.resources import files

import jinja2

from lqlc_ros.evaluation.comparison import Comparison
from lqlc_ros.evaluation.metrics import WRONG_FIX_M, table_rows
from lqlc_ros.evaluation.plots import comparison_figures, to_png


def render_report(comparison: Comparison, facts: Mapping[str, str]) -> str:
    """Lay out the facts about the run, the table and the figures. All text is escaped."""
    source = files('lqlc_ros.evaluation').joinpath('report.html').read_text('utf-8')
    figures = [
        (title, b64encode(to_png(figure)).decode())
        for title, figure in comparison_figures(comparison)
    ]
    heading, *rows = table_rows(comparison.scores())
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(
        facts=facts,
        heading=heading,
        rows=rows,
        figures=figures,
        scored=comparison.matched,
        wrong_m=WRONG_FIX_M,
    )
