# SPDX-License-Identifier: Apache-2.0
"""The report as a user handles it, in Chromium with no network."""

import shutil

import numpy as np
import pytest
from helpers import csv_rows, lacks, need

from lqlc_ros.cli.main import main

LABEL = 'frame_id:=</script><img src=x onerror=alert(1)><b>$x$'
# Where a method's dot is on the screen, and its epoch.
DOT = """([id, method, index]) => {
  const chart = document.getElementById(id);
  const box = chart.querySelectorAll('.scatterlayer .trace')[method].querySelectorAll('.point')[index].getBoundingClientRect();
  return [box.x + box.width / 2, box.y + box.height / 2, chart.data.filter((x) => x.visible !== false)[method].customdata[index]];
}"""


@pytest.fixture(scope='module')
def browser():
    if not (program := shutil.which('chromium') or shutil.which('google-chrome')):
        lacks('Chromium is not installed; apt install chromium')
    with need('playwright.sync_api').sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=['--disable-quic'])


@pytest.fixture
def show(browser):
    """Open a report. Any error, dialog or request for another file fails the test."""
    context, problems = (
        browser.new_context(offline=True, viewport={'width': 1280, 'height': 1800}),
        [],
    )

    def run(path):
        page = context.new_page()
        page.on(
            'request', lambda x: x.url.startswith(('data:', path.as_uri())) or problems.append(x)
        )
        for event in ('pageerror', 'console', 'dialog'):
            page.on(event, lambda x: problems.append(x))  # noqa: PLW0108 - Playwright marks its handlers
        page.goto(path.as_uri())
        page.wait_for_selector('body[data-drawn]', timeout=60_000)
        return page

    yield run
    context.close()
    assert not problems


@pytest.fixture(scope='module')
def report(browser, drive, tmp_path_factory):
    need('lqlc_ros.evaluation.report')
    path = tmp_path_factory.mktemp('report') / 'report.html'
    options = ['--base', drive.log.with_suffix('.base.rtcm3'), '--compare', LABEL, '-o', path]
    assert main(list(map(str, ['evaluate', drive.log, '--truth', drive.truth, *options]))) == 0
    return path


def dots(page, chart):
    return page.locator(f'#{chart} .scatterlayer .point').count()


def zoom(page, chart, share=0.1):
    """Drag over a strip at the left, and wait for the dots to follow."""
    box, before = page.locator(f'#{chart} .nsewdrag').bounding_box(), span(page, chart)
    page.mouse.move(box['x'] + 0.3 * box['width'], box['y'] + 2)
    page.mouse.down()
    page.mouse.move(box['x'] + (0.3 + share) * box['width'], box['y'] + box['height'] - 2, steps=3)
    page.mouse.up()
    page.wait_for_function(
        f'() => {chart}.layout.xaxis.range[1] - {chart}.layout.xaxis.range[0] < {0.99 * before}'
    )


def span(page, chart):
    return np.ptp(page.evaluate(f'() => {chart}.layout.xaxis.range'))


@pytest.mark.parametrize('chart', ['track', 'errors', 'distribution', 'modes'])
def test_each_chart_zooms_in_and_out(show, report, chart):
    page = show(report)
    whole = span(page, chart)
    zoom(page, chart)
    page.wait_for_timeout(400)  # or the drag would count as a first click
    page.locator(f'#{chart} .nsewdrag').dblclick(force=True, delay=20)
    page.wait_for_function(
        f'() => Math.abs({chart}.layout.xaxis.range[1] - {chart}.layout.xaxis.range[0] - {whole}) < {0.02 * whole}'
    )


def test_methods_switch_and_pointing_tells_of_the_epoch(show, report, lqlc, drive):
    page = show(report)
    before = dots(page, 'track')
    for label in page.locator('#methods label').all():
        if label.inner_text().strip() != 'Filtered':
            label.click()
    base = drive.log.with_suffix('.base.rtcm3')
    rows = csv_rows(lqlc('solve', drive.log, '--base', base, '--filtered').out)
    fixes = sum(row['status'] == 'fix' for row in rows)
    assert dots(page, 'track') == fixes == before / 7
    assert page.locator('#distribution .scatterlayer .trace').count() == 1
    for chart, index in (('track', 50), ('errors', 0)):
        x, y, epoch = page.evaluate(DOT, [chart, 0, index])
        page.mouse.move(x, y)
        page.wait_for_selector(f'#pointed:visible:has-text("second {180_000 + epoch}.000")')
        text, row = page.inner_text('#pointed'), rows[epoch]
        assert f'2024-02-06 02:{epoch // 60:02}:{epoch % 60:02}.000 GPS time' in text
        assert f'Mode: {row["mode"]}\nSatellites: {row["n_used"]}\n' in text
        assert len(text.partition('LQLC fix: ')[2].split()) == int(row['n_used'])


def test_a_label_with_markup_stays_text(show, report):
    page = show(report)
    for label in page.locator('#methods label').all():
        if label.inner_text().strip() != LABEL:
            label.click()
    page.mouse.move(*page.evaluate(DOT, ['track', 0, 50])[:2])
    page.wait_for_selector('#pointed:visible')
    assert page.inner_text('#pointed').startswith(LABEL)
    assert page.locator('img').count() == 2


def test_a_long_run_keeps_its_outliers_and_shows_every_epoch_up_close(show, lqlc, tmp_path):
    log, path = tmp_path / 'long.ubx', tmp_path / 'long.html'
    lqlc('simulate', '--duration', 250, '--rate', 10, '-o', log)
    result = lqlc(
        'evaluate', log, '--nav', log, '--truth', log.with_suffix('.truth.csv'), '-o', path
    )
    page = show(path)
    assert dots(page, 'errors') <= 6 * 1000
    worst_m = float(next(x for x in result.out.splitlines() if x.startswith('LQLC')).split()[-2])
    assert page.evaluate('() => Math.max(...errors.data[2].y)') == pytest.approx(worst_m, rel=0.1)
    zoom(page, 'errors')
    page.wait_for_function('() => errors.data[0].customdata.at(-1) < 1500')
    epochs = page.evaluate('() => errors.data[0].customdata')
    assert len(epochs) > 200
    least_m = 10 ** page.evaluate('() => errors.layout.yaxis.range[0]')
    errors_m = page.evaluate('() => [...run.methods[0].error_m]')
    assert epochs == [x for x in range(epochs[0], epochs[-1] + 1) if errors_m[x] >= least_m]


@pytest.mark.parametrize('truth', [[], ['--truth', '22.3,114.17,10']])
def test_with_no_truth_or_a_point(show, lqlc, drive, tmp_path, truth):
    assert lqlc('evaluate', drive.log, *truth, '-o', tmp_path / 'r.html').status == 0
    page = show(tmp_path / 'r.html')
    assert dots(page, 'track') == 6 * 102 + bool(truth)


def test_the_attitude_and_an_outage_are_drawn(show, lqlc, tmp_path):
    log, path = tmp_path / 'a.ubx', tmp_path / 'a.html'
    lqlc('simulate', '--tunnel', '--duration', 140, '-o', log)
    files = '--truth', log.with_suffix('.truth.csv'), '--imu', log.with_suffix('.imu.csv')
    assert lqlc('evaluate', log, *files, '-o', path).status == 0
    page = show(path)
    for chart in ('errors', 'heading', 'roll', 'pitch'):
        assert dots(page, chart) > 200
        assert page.locator(f'#{chart} .shapelayer path').count() == 1
    page.locator('#heading').scroll_into_view_if_needed()
    page.mouse.move(*page.evaluate(DOT, ['heading', 0, 50])[:2])
    page.wait_for_selector('#pointed:visible:has-text("Error of the heading")')


def test_no_label_or_legend_is_covered(show, report):
    page = show(report)
    for chart in ('distribution', 'modes'):
        parts = page.locator(f'#{chart} :is(.xtick, .g-xtitle, .legend, .modebar)').all()
        boxes = np.array([list(x.bounding_box().values()) for x in parts])
        low, high = boxes[:, :2], boxes[:, :2] + boxes[:, 2:]
        overlaps = ((low[:, None] < high) & (low < high[:, None])).all(axis=2)
        assert overlaps.sum() == len(parts) > 4
