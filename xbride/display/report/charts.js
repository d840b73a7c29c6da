// Figures, and those of the whole area. Labels reach Plotly only through plain().

// Okabe and Ito's colours. Each line also has its own marker and dashes, for print.
const PENS = [
  { color: "#0072B2", symbol: "circle", dash: "solid" },
  { color: "#D55E00", symbol: "square", dash: "dash" },
  { color: "#009E73", symbol: "diamond", dash: "dot" },
  { color: "#000000", symbol: "triangle-up", dash: "dashdot" },
  { color: "#CC79A7", symbol: "x", dash: "longdash" },
];
const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };
const FONT = { family: "system-ui, sans-serif", size: 12 };
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
const CHART_HEIGHT = 310;
const MOST_TICKS = 10;

// All that the reader has chosen. The menus and the charts are both drawn from it.
const state = { view: 0, lead: 0, quantity: 0, point: data.typicalPoint, zoom: null };
const leadCount = data.leads.ticks.length;
const percent = `${+(100 * data.confidence).toFixed(1)}%`;

const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const isKnown = (value) => value !== null && !Number.isNaN(value);
const indices = (count) => Array.from({ length: count }, (_, i) => i);

function shown(value, digits) {
  if (!isKnown(value)) return "–";
  const text = value.toFixed(Math.min(20, Math.max(0, digits)));
  return text.replace("-", Number(text) === 0 ? "" : "−");
}

// The digits after the point that give the largest of some values three significant ones.
function digitsFor(values) {
  const largest = Math.max(...values.filter(isKnown).map(Math.abs), 0);
  return largest > 0 ? 2 - Math.floor(Math.log10(largest)) : 3;
}

// What a heading adds to say which view, and perhaps which lead, it shows.
function chosen(withLead, views = data.views) {
  const parts = [views[state.view], withLead ? data.leads.labels[state.lead] : ""];
  return parts.filter(Boolean).map((part) => `, ${part}`).join("");
}

// A figure is made on first use. It must be among the others before its width is known.
function figure(parent, id, title, caption) {
  if (!byId(id)) {
    const made = add(byId(parent), "figure");
    add(made, "h3");
    add(made, "div").id = id;
    add(made, "figcaption");
  }
  const [heading, chart, below] = byId(id).parentElement.children;
  heading.textContent = title;
  below.textContent = caption;
  return chart;
}

// Drawn only once all figures are in place, and at once, as a page that is printed cannot wait.
const pending = new Map();
function plot(chart, traces, layoutFor) {
  pending.set(chart, () => {
    const width = chart.parentElement.clientWidth;
    const usual = { font: FONT, width, height: CHART_HEIGHT, margin: { l: 55, r: 8, t: 8, b: 42 }, showlegend: false, dragmode: false };
    Plotly.react(chart, traces, { ...usual, ...layoutFor(width) }, CONFIG);
  });
}

function drawPending() {
  for (const draw of pending.values()) draw();
  pending.clear();
}

function errorBars(value, lower, upper, color) {
  const reach = (limits, sign) => limits.map((limit, i) => (isKnown(limit) ? sign * (limit - value[i]) : null));
  return { array: reach(upper, 1), arrayminus: reach(lower, -1), symmetric: false, color, thickness: 1.2, width: 2 };
}

function guide(x, y, dash = "solid") {
  return { x, y, mode: "lines", line: { color: "#777", width: 1, dash }, hoverinfo: "skip", showlegend: false };
}

// Each line has a label, and a value and limits for each lead.
function plotByLead(chart, lines, axis) {
  const { positions } = data.leads;
  const traces = lines.map(({ label, value, lower, upper }, i) => {
    const { color, symbol, dash } = PENS[i];
    const aside = 0.05 * (i - (lines.length - 1) / 2);
    const digits = digitsFor(value);
    return {
      x: positions.map((position) => position + aside), y: value, name: plain(label), mode: "lines+markers",
      line: { color, dash, width: 1.5 }, marker: { symbol, size: leadCount > 20 ? 4 : 7 },
      error_y: errorBars(value, lower, upper, color), hoverinfo: "text",
      text: value.map((v, k) => `${plain(label)} ${shown(v, digits)} (${shown(lower[k], digits)} to ${shown(upper[k], digits)})`),
    };
  });
  const ticks = [0];
  for (const lead of indices(leadCount)) {
    if (Math.abs(positions[lead] - positions[ticks.at(-1)]) >= leadCount / MOST_TICKS) ticks.push(lead);
  }
  plot(chart, traces, () => ({
    showlegend: lines.length > 1,
    legend: LEGEND,
    xaxis: {
      title: { text: data.leads.axis }, range: [-0.4, leadCount - 0.6], zeroline: false, showgrid: false,
      tickvals: ticks.map((lead) => positions[lead]), ticktext: ticks.map((lead) => plain(data.leads.ticks[lead])),
    },
    yaxis: { title: { text: plain(axis) }, rangemode: "tozero", automargin: true },
  }));
}

function ofView({ label, value, lower, upper }) {
  return { label, value: value[state.view], lower: lower[state.view], upper: upper[state.view] };
}

function addEstimate(row, { value, lower, upper }, lead, digits) {
  const cell = add(row, "td", `${shown(value[lead], digits)} `);
  if (isKnown(lower[lead])) add(cell, "small", `(${shown(lower[lead], digits)} to ${shown(upper[lead], digits)})`);
  return cell;
}

function addEstimates(table, lines) {
  const digits = Math.max(digitsFor(lines.flatMap((line) => line.value)), 0);
  for (const line of lines) {
    const row = add(table, "tr");
    add(row, "th", line.label);
    for (const lead of indices(leadCount)) addEstimate(row, line, lead, digits);
  }
}

// One lead is a number, not a chart.
function drawByLead({ id, title, axis, caption, lines }) {
  const ofValues = id === "errors";
  const heading = title + chosen(leadCount === 1, ofValues ? data.levels : data.views);
  const chart = figure(ofValues ? "values" : "area", id, heading, caption);
  if (leadCount > 1) return plotByLead(chart, lines.map(ofView), axis);
  chart.replaceChildren();
  addEstimates(add(chart, "table"), lines.map(ofView));
}

function drawNumbers() {
  const table = byId("table").querySelector("table");
  table.replaceChildren();
  addRow(table, data.views[state.view], data.leads.labels, "th");
  for (const { lines } of data.byLead) addEstimates(table, lines.map(ofView));
}

// A curve above the histogram of its bins. `rate` is the event's base rate.
function plotReliability(chart, { forecast, value, lower, upper, count, rate }, edges, others = [], raw = null) {
  const { color } = PENS[0];
  const total = count.reduce((sum, cases) => sum + cases, 0);
  const curve = {
    x: forecast, y: value, name: "Calibrated", mode: "lines+markers", connectgaps: true, line: { color }, hoverinfo: "text",
    text: value.map((v, bin) => `${shown(v, 2)} of ${count[bin].toLocaleString("en")} cases`),
    error_y: lower && errorBars(value, lower, upper, color),
  };
  const faint = others.map(({ x, y }) => ({ ...guide(x, y), connectgaps: true, line: { color: "#c5ccd3", width: 1 } }));
  const histogram = {
    type: "bar", yaxis: "y2", showlegend: false, marker: { color: "#8fb8d3" }, hovertemplate: "%{y:.1%} of the cases<extra></extra>",
    x: count.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2), y: count.map((cases) => cases / total),
    width: count.map((_, bin) => 0.9 * (edges[bin + 1] - edges[bin])),
  };
  const before = raw ? [rawCurve(raw)] : [];
  plot(chart, [...faint, guide([0, 1], [0, 1]), guide([0, 1], [rate, rate], "dash"), curve, ...before, histogram], () => ({
    showlegend: raw !== null,
    legend: LEGEND,
    xaxis: { title: { text: "Forecast probability" }, range: [-0.03, 1.03], zeroline: false, anchor: "y2" },
    yaxis: { title: { text: "Observed frequency" }, range: [-0.03, 1.03], zeroline: false, domain: [0.24, 1] },
    yaxis2: { title: { text: "Cases" }, domain: [0, 0.18], tickformat: ".0%", nticks: 3 },
  }));
}

function rawCurve({ forecast, value, lower, upper }) {
  const { color, symbol } = PENS[1];
  return {
    x: forecast, y: value, name: "Raw", mode: "lines+markers", connectgaps: true, hoverinfo: "y",
    line: { color, width: 1 }, marker: { symbol }, error_y: errorBars(value, lower, upper, color),
  };
}

function drawDiagram(diagram) {
  const { edges, forecast, value, raw } = diagram;
  const here = (values) => values[state.view][state.lead];
  const binsOf = (all) => Object.fromEntries(["forecast", "value", "lower", "upper", "count", "rate"].map((key) => [key, here(all[key])]));
  const others = value[state.view].map((y, lead) => ({ x: forecast[state.view][lead], y }));
  const caption = "Reliable probabilities lie on the diagonal; a flatter curve is overconfident. The dashed line is the base rate."
    + (leadCount > 1 ? " Grey curves are the other leads." : "");
  const chart = figure("area", "reliability", `Reliability diagram${chosen(true)}`, caption);
  plotReliability(chart, binsOf(diagram), edges, others, raw ? binsOf(raw) : null);
}

function drawRanks(ranks) {
  const [value, lower, upper] = [ranks.value, ranks.lower, ranks.upper].map((values) => values[state.view][state.lead]);
  const caption = "Flat is right. A ∩ means too wide, and a ∪ too narrow or biases both ways. A rise to the right means that the forecasts are too low.";
  const chart = figure("values", "ranks", `${ranks.ofMembers ? "Rank" : "PIT"} histogram${chosen(true, data.levels)}`, caption);
  const bars = {
    type: "bar", x: value.map((_, rank) => rank + 1), y: value, marker: { color: "#8fb8d3" },
    error_y: errorBars(value, lower, upper, "#1c2530"), hovertemplate: "%{y:.1%}<extra></extra>",
  };
  const flat = guide([0.5, value.length + 0.5], [1 / value.length, 1 / value.length], "dash");
  plot(chart, [bars, flat], () => ({
    xaxis: { title: { text: ranks.ofMembers ? "Rank of the observation" : "Bin of the forecast distribution" } },
    yaxis: { title: { text: "Cases" }, tickformat: ".0%" },
  }));
}

function drawComparison({ reference, fair, rows }) {
  const [heading, hint] = byId("comparison").children;
  const table = byId("comparison").querySelector("table");
  byId("comparison").hidden = false;
  heading.textContent = `Against ${reference}${chosen(false)}`;
  hint.textContent = `${fair ? "Fair skill, as the ensembles differ in size" : "Skill"}: 0.10 is a score that is 10% lower. `
    + "▲ better and ▼ worse, where that is significant, allowing for the many cells.";
  if (leadCount > 1) {
    const lines = rows.slice(0, rows.length > PENS.length ? 1 : undefined).map(ofView);
    plotByLead(figure("compared", "against", "", ""), lines, "Skill");
  }
  table.replaceChildren();
  addRow(table, "", rows.map((row) => row.label), "th");
  for (const lead of indices(leadCount)) {
    const line = add(table, "tr");
    add(line, "th", data.leads.labels[lead]);
    for (const row of rows) {
      const cell = addEstimate(line, ofView(row), lead, 3);
      const mark = row.marks[state.view][lead];
      if (mark === 0) continue;
      cell.prepend(mark > 0 ? "▲ " : "▼ ");
      cell.style.background = mark > 0 ? "#d1e5f0" : "#fddbc7";
    }
  }
}

function drawArea() {
  data.byLead.forEach(drawByLead);
  if (data.diagram) drawDiagram(data.diagram);
  if (data.ranks) drawRanks(data.ranks);
  if (data.comparison) drawComparison(data.comparison);
  drawNumbers();
}
