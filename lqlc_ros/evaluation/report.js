// SPDX-License-Identifier: Apache-2.0
// Draws what charts.py has packed. Users' text never reaches Plotly, which would read it as markup.
'use strict';

const ARRAYS = { f4: Float32Array, f8: Float64Array, u1: Uint8Array, u4: Uint32Array };
const WEEK_S = 604800;
const LEAST_ERROR_M = 0.001;

function unpacked(_, value) {
  if (!value?.packed) return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new ARRAYS[value.packed](bytes.buffer);
}

const run = JSON.parse(document.getElementById('data').textContent, unpacked);
const switches = [...document.querySelectorAll('#methods input')];
const pointed = document.getElementById('pointed');
const startS = run.time_s.find(Number.isFinite);
const elapsedS = run.time_s.map((timeS) => timeS - startS);
// Each dot is an element of the page, so a long run shows some and adds the rest on zooming in.
const MOST_DOTS = 1000;

/** Pick epochs within the bounds: one in each cell of a grid, so that no outlier is lost. */
function thinned(x, y, [xBounds, yBounds], isLog) {
  const isWithin = (value, [low, high]) => low <= value && value <= high;
  const height = isLog ? y.map((value) => Math.log10(Math.max(value, LEAST_ERROR_M / 10))) : y;
  let epochs = [];
  let [left, right, bottom, top] = [Infinity, -Infinity, Infinity, -Infinity];
  for (let at = 0; at < x.length; at++) {
    if (!(isWithin(x[at], xBounds) && isWithin(height[at], yBounds))) continue;
    epochs.push(at);
    [left, right] = [Math.min(left, x[at]), Math.max(right, x[at])];
    [bottom, top] = [Math.min(bottom, height[at]), Math.max(top, height[at])];
  }
  for (let cells = 2048; epochs.length > MOST_DOTS; cells = Math.floor(cells / 1.3)) {
    const taken = new Set();
    const cell = (value, low, high) => Math.floor((cells * (value - low)) / (high - low || 1));
    epochs = epochs.filter((at) => {
      const key = cell(x[at], left, right) * 4096 + cell(height[at], bottom, top);
      return !taken.has(key) && taken.add(key);
    });
  }
  return { x: epochs.map((at) => x[at]), y: epochs.map((at) => y[at]), customdata: epochs };
}

function dots(index, x, y, colour = run.methods[index].colour) {
  return { all: [x, y], meta: index, mode: 'markers', marker: { color: colour, size: 4 }, hoverinfo: 'none' };
}

/** Give the traces with the dots that suit the view. */
function inView(traces, { xaxis, yaxis }) {
  const bounds = [xaxis, yaxis].map((x) => (x.range && !x.autorange ? x.range : [-Infinity, Infinity]));
  return traces.map(({ all, ...trace }) =>
    all ? { ...trace, ...thinned(...all, bounds, yaxis.type === 'log') } : trace,
  );
}

function describe(method, epoch) {
  const timeS = run.time_s[epoch];
  const date = new Date(Math.round((timeS + run.gps_epoch_unix_s) * 1000));
  const lines = [
    method.label,
    `${date.toISOString().replace('T', ' ').replace('Z', '')} GPS time`,
    `Week ${Math.floor(timeS / WEEK_S)}, second ${(timeS % WEEK_S).toFixed(3)}`,
  ];
  const errorM = method.error_m[epoch];
  if (Number.isFinite(errorM)) lines.push(`Error: ${errorM.toFixed(3)} m`);
  if (method.quality) {
    lines.push(`Mode: ${run.qualities[method.quality[epoch]].name}`);
    lines.push(`Satellites: ${method.n_used[epoch]}`);
  }
  for (const [angle, errorsDeg] of Object.entries(method.attitude_error_deg)) {
    if (Number.isFinite(errorsDeg[epoch])) lines.push(`Error of the ${angle}: ${errorsDeg[epoch].toFixed(2)}°`);
  }
  lines.push(`In the LQLC fix: ${run.satellite_sets[run.satellite_set[epoch]] || 'none'}`);
  return lines.join('\n');
}

function point({ points: [{ data, customdata: epoch }], event }) {
  const method = run.methods[data.meta];
  if (!Number.isFinite(run.time_s[epoch])) return;
  pointed.textContent = describe(method, epoch);
  pointed.style.borderColor = method.colour;
  pointed.hidden = false;
  const beside = (at, size, room) => `${at + 14 + size < room ? at + 14 : Math.max(at - 14 - size, 0)}px`;
  pointed.style.left = beside(event.clientX, pointed.offsetWidth, innerWidth);
  pointed.style.top = beside(event.clientY, pointed.offsetHeight, innerHeight);
}

function axis(text, more = {}) {
  return { title: { text }, zeroline: false, showline: true, mirror: true, automargin: true, ...more };
}

function errorAxis() {
  let [leastM, mostM] = [Infinity, 2 * LEAST_ERROR_M];
  for (const { ordered_error_m: sizesM } of run.methods.filter((x) => x.ordered_error_m.length)) {
    leastM = Math.min(leastM, sizesM[Math.floor(sizesM.length / 100)]); // not a lucky few
    mostM = Math.max(mostM, sizesM.at(-1));
  }
  const range = [Math.log10(Math.max(leastM, LEAST_ERROR_M)) - 0.1, Math.log10(mostM) + 0.1];
  const nticks = Math.max(3, Math.ceil(range[1] - range[0]) + 1); // with more, every digit gets a label
  return axis('Horizontal error (m)', { type: 'log', range, tickformat: '~r', nticks });
}

function timeAxes(yaxis) {
  const shade = { type: 'rect', yref: 'paper', y0: 0, y1: 1, layer: 'below', fillcolor: '#0002', line: { width: 0 } };
  const shapes = run.outages.map(([x0, x1]) => ({ ...shade, x0, x1 }));
  const endS = elapsedS.findLast(Number.isFinite) || 1;
  return { xaxis: axis('Time from the first epoch (s)', { range: [-0.01 * endS, 1.01 * endS] }), yaxis, shapes };
}

async function draw(id, makeTraces, axes) {
  const chart = document.getElementById(id);
  if (!chart) return;
  const traces = makeTraces();
  const layout = { margin: { l: 50, r: 10, t: 30, b: 45 }, showlegend: false, hovermode: 'closest', ...axes };
  const config = {
    responsive: true,
    displaylogo: false,
    doubleClick: 'reset',
    // Named one by one, as others of Plotly's buttons need the network.
    modeBarButtons: [['zoom2d', 'pan2d', 'zoomIn2d', 'zoomOut2d', 'resetScale2d', 'toImage']],
  };
  const redraw = () => {
    const shown = inView(traces, chart.layout ?? layout).map((trace, index) => ({
      ...trace,
      visible: layout.showlegend ? chart.data?.[index].visible : (switches[index]?.checked ?? true),
    }));
    return Plotly.react(chart, shown, chart.layout ?? layout, config);
  };
  await redraw();
  if (id !== 'distribution') chart.on('plotly_hover', point);
  chart.on('plotly_unhover', () => (pointed.hidden = true));
  chart.on('plotly_relayout', redraw);
  for (const box of switches) box.addEventListener('change', redraw);
}

function mapAxes() {
  return { xaxis: axis('East (m)'), yaxis: axis('North (m)', { scaleanchor: 'x' }) };
}

function trackTraces() {
  const traces = run.methods.map((method, index) => dots(index, method.east_m, method.north_m));
  if (!run.truth) return traces;
  const { east_m: x, north_m: y } = run.truth;
  const first = x.findIndex(Number.isFinite);
  const isPoint = x.every((eastM, at) => Number.isNaN(eastM) || (eastM === x[first] && y[at] === y[first]));
  const shape = isPoint
    ? { x: [x[first]], y: [y[first]], mode: 'markers', marker: { color: '#000', size: 12, symbol: 'cross' } }
    : { x, y, mode: 'lines', line: { color: '#000', width: 1 } };
  return [...traces, { hoverinfo: 'skip', ...shape }];
}

function modeTraces() {
  const method = run.methods[run.by_mode];
  const only = (isOwn, name, colour) => {
    const x = method.east_m.map((eastM, epoch) => (isOwn(epoch) ? eastM : NaN));
    const count = x.filter(Number.isFinite).length;
    const share = ((100 * count) / x.length).toFixed(1);
    return count ? [{ ...dots(run.by_mode, x, method.north_m, colour), name: `${name}, ${share} %` }] : [];
  };
  const wrong = new Set(method.wrong_fixes);
  return [
    ...run.qualities.flatMap((x, index) => only((at) => method.quality[at] === index, x.name, x.colour)),
    ...only((at) => wrong.has(at), 'wrong fixes', '#000'),
  ];
}

function errorTraces() {
  return run.methods.map((method, index) => dots(index, elapsedS, method.error_m));
}

function attitudeTraces(angle) {
  return run.methods.map((method, index) => dots(index, elapsedS, method.attitude_error_deg[angle] ?? []));
}

function distributionTraces() {
  return run.methods.map((method) => ({
    x: method.ordered_error_m,
    y: method.within_percent,
    mode: 'lines',
    line: { color: method.colour },
    hovertemplate: '%{y:.1f} % within %{x:.3f} m<extra></extra>',
  }));
}

(async () => {
  // The toolbar has the top of a chart.
  const legend = { orientation: 'h', yref: 'container', y: 0, yanchor: 'bottom', itemsizing: 'constant' };
  await draw('track', trackTraces, mapAxes());
  await draw('distribution', distributionTraces, {
    xaxis: errorAxis(),
    yaxis: axis('Fixes within (%)', { range: [0, 101] }),
  });
  await draw('errors', errorTraces, timeAxes(errorAxis()));
  for (const angle of ['heading', 'roll', 'pitch']) {
    await draw(angle, () => attitudeTraces(angle), timeAxes(axis('Error (deg)', { zeroline: true })));
  }
  await draw('modes', modeTraces, { ...mapAxes(), showlegend: true, legend });
  document.body.dataset.drawn = '';
})();
