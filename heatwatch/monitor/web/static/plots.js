// Draws the charts of web/charts.py, for the live page and for the report.
"use strict";

const DASHES = [[], [6, 4], [], [6, 4]];
const DATE_FORMATS = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
];

const themeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function drawGuides(plot, chart) {
  const { ctx, bbox } = plot;
  const ratio = devicePixelRatio;
  const rule = (x0, y0, x1, y1) => {
    ctx.beginPath();
    ctx.moveTo(x0, y0);
    ctx.lineTo(x1, y1);
    ctx.stroke();
  };
  ctx.save();
  ctx.font = `${11 * ratio}px system-ui, sans-serif`;
  ctx.lineWidth = ratio;
  ctx.setLineDash([3 * ratio, 3 * ratio]);
  ctx.strokeStyle = ctx.fillStyle = themeColour("muted");
  ctx.textAlign = "left";
  ctx.textBaseline = "bottom";
  for (const line of chart.lines) {
    const y = plot.valToPos(line.y, "y", true);
    if (y < bbox.top || y > bbox.top + bbox.height) continue;
    rule(bbox.left, y, bbox.left + bbox.width, y);
    ctx.fillText(line.label, bbox.left + 4 * ratio, y - 2 * ratio);
  }
  ctx.strokeStyle = ctx.fillStyle = themeColour("critical");
  ctx.textBaseline = "top";
  chart.marks.forEach((mark, i) => {
    const x = plot.valToPos(mark.x, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) return;
    rule(x, bbox.top, x, bbox.top + bbox.height);
    if (!chart.band || chart.marks.length > 12) return;
    const toLeft = x > bbox.left + bbox.width - 80 * ratio;
    ctx.textAlign = toLeft ? "right" : "left";
    ctx.fillText(mark.label, x + (toLeft ? -4 : 4) * ratio, bbox.top + (i % 3) * 13 * ratio);
  });
  ctx.restore();
}

// A value between two gaps has no line, so it gets a dot.
function lonePoints(plot, index) {
  const y = plot.data[index];
  return y.flatMap((value, i) => (value !== null && y[i - 1] == null && y[i + 1] == null ? [i] : []));
}

function plotOptions(state, width, group) {
  const chart = state.chart;
  const shown = (_, value) => (value === null ? "–" : `${+value.toPrecision(4)} ${state.chart.unit}`);
  const axis = { stroke: themeColour("muted"), grid: { stroke: themeColour("line"), width: 1 }, ticks: { show: false } };
  const lines = chart.series.map((series, i) => {
    const stroke = themeColour(`series-${chart.series.length > 2 ? 1 + (i >> 1) : i}`);
    const points = { show: false, filter: lonePoints, size: 3, fill: stroke };
    return { label: series.label, stroke, width: 1.6, dash: DASHES[i % 4], value: shown, points };
  });
  const edges = (chart.band ?? []).map((edge) => ({ label: edge.label, width: 0, value: shown, points: { show: false } }));
  const range = (_, low, high) => {
    const marked = state.chart.lines.slice(0, 1).map((line) => line.y);
    return uPlot.rangeNum(Math.min(low ?? Infinity, ...marked), Math.max(high ?? -Infinity, ...marked), 0.12, true);
  };
  return {
    width,
    height: chart.band ? 300 : 210,
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    legend: { markers: { dash: (_, i) => (i % 2 ? "solid" : "dashed") } },
    cursor: { sync: { key: group } },
    scales: { y: { range } },
    axes: [{ ...axis, values: DATE_FORMATS, space: 70 }, { ...axis, size: 52 }],
    series: [{ label: "UTC", value: "{YYYY}-{MM}-{DD} {HH}:{mm}" }, ...lines, ...edges],
    bands: edges.length ? [{ series: [lines.length + 2, lines.length + 1], fill: themeColour("band") }] : [],
    hooks: { draw: [(plot) => drawGuides(plot, state.chart)] },
  };
}

const chartData = (chart) => [chart.x, ...[...chart.series, ...(chart.band ?? [])].map((series) => series.y)];

// Call it again with new data: plots stay in place, and one that the user has zoomed keeps its zoom.
function drawCharts(box, charts) {
  const shape = JSON.stringify(charts.map((chart) => [chart.title, chart.unit, chart.series.length]));
  if (box.shape === shape) {
    box.states.forEach((state, i) => {
      const { min, max } = state.plot.scales.x;
      const zoomed = min > state.chart.x[0] || max < state.chart.x.at(-1);
      state.chart = charts[i];
      state.plot.setData(chartData(charts[i]), !zoomed);
    });
    return;
  }
  clearCharts(box);
  box.shape = shape;
  const figures = charts.map((chart) => {
    const figure = box.appendChild(document.createElement("figure"));
    figure.className = chart.band ? "panel wide" : "panel";
    figure.appendChild(document.createElement("figcaption")).textContent = chart.title + (chart.unit ? ` (${chart.unit})` : "");
    return figure.appendChild(document.createElement("div"));
  });
  const group = `charts-${[...document.querySelectorAll(".charts")].indexOf(box)}`;
  box.states = charts.map((chart, i) => {
    const state = { chart };
    state.plot = new uPlot(plotOptions(state, figures[i].clientWidth, group), chartData(chart), figures[i]);
    state.observer = new ResizeObserver(() =>
      requestAnimationFrame(() => state.plot.setSize({ width: figures[i].clientWidth, height: state.plot.height })));
    state.observer.observe(figures[i]);
    return state;
  });
}

function clearCharts(box) {
  for (const state of box.states ?? []) {
    state.observer.disconnect();
    state.plot.destroy();
  }
  box.states = box.shape = undefined;
  box.replaceChildren();
}
