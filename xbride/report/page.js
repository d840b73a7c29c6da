// Labels reach Plotly only through plain().
const { layout } = data;
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const DIVERGING = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]];
const MAGMA = [[0, "#000004"], [0.25, "#51127c"], [0.5, "#b73779"], [0.75, "#fc8961"], [1, "#fcfdbf"]];
const GREY = "#bdbdbd";
const CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false };
const FRAME = { margin: { l: 55, r: 10, t: 35, b: 45 }, font: { family: "system-ui, sans-serif" } };
const points = layout.grid ? layout.x.length * layout.y.length : layout.x.length;
const percent = `${+(100 * data.confidence).toFixed(1)}%`;
const state = { point: points === 1 ? 0 : null, selects: [], slices: new Map(), turn: 0 };

const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const shown = (value, digits) => (value === null || Number.isNaN(value) ? "–" : value.toFixed(digits));

// A function from a field and a point to its number, for the chosen lead and threshold.
async function chosenSlice() {
  const index = data.views.reduce((at, view, i) => at * view.labels.length + state.selects[i + 1].selectedIndex, 0);
  if (!state.slices.has(index)) state.slices.set(index, await inflated(data.slices[index]));
  const bytes = state.slices.get(index);
  return (field, point) => {
    const at = field * 4 * points + point;
    const folded = bytes[at] | (bytes[at + points] << 8) | (bytes[at + 2 * points] << 16) | (bytes[at + 3 * points] << 24);
    const scale = field < 2 ? 1e3 : field < 2 * data.quantities.length ? 1e4 : 1;
    return folded === -1 ? NaN : ((folded >>> 1) ^ -(folded & 1)) / scale;
  };
}

function position(point) {
  const width = layout.x.length;
  return layout.grid ? [layout.x[point % width], layout.y[Math.floor(point / width)]] : [layout.x[point], layout.y[point]];
}

function placeName(point) {
  const [x, y] = position(point), east = ((x + 540) % 360) - 180;
  const degrees = `${Math.abs(y)}°${y < 0 ? "S" : "N"} ${+Math.abs(east).toFixed(4)}°${east < 0 ? "W" : "E"}`;
  const where = layout.degrees ? degrees : points > 1 && !layout.names ? `x = ${x}, y = ${y}` : "";
  return [layout.names && layout.names[point], where].filter(Boolean).join(", ") || "All cases";
}

function span(values) {
  const known = values.filter((value) => value !== null);
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  const margin = layout.grid ? (high - low) / (values.length - 1) / 2 : 0.12 * (high - low) || 1;
  return [low - margin, high + margin];
}

function drawMap(id, title, values, colorscale, centred) {
  const sorted = Float64Array.from(values.filter((v) => v !== null), centred ? Math.abs : Number).sort();
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))] || 0;
  const high = centred ? Math.min(at(0.99), 1) || 1 : Math.max(at(0.99), at(0.01) + 1e-4), low = centred ? -high : at(0.01);
  const scale = { colorscale, colorbar: { thickness: 12 } }, width = layout.x.length;
  const marker = (color) => ({ size: Math.max(4, Math.min(15, 250 / Math.sqrt(points))), line: { width: 0.5, color: "#333" }, color });
  const field = layout.grid
    ? { type: "heatmap", z: layout.y.map((_, row) => values.slice(row * width, (row + 1) * width)), zmin: low, zmax: high, ...scale, hovertemplate: "%{z}<extra></extra>" }
    : { mode: "markers", marker: { ...marker(values.map((v) => v ?? GREY)), cmin: low, cmax: high, ...scale }, hoverinfo: "text", text: values.map((v, i) => `${plain(placeName(i))}: ${shown(v, 4)}`) };
  const coast = { x: layout.coast[0], y: layout.coast[1], mode: "lines", line: { color: "#000", width: 0.8 }, hoverinfo: "skip" };
  const axis = (own) => ({ range: span(own), showgrid: false, zeroline: false, constrain: "domain", ticksuffix: layout.degrees ? "°" : "" });
  const traces = [coast, { x: layout.x, y: layout.y, ...field }];
  const frame = { ...FRAME, title: { text: title, font: { size: 15 } }, showlegend: false, uirevision: "kept", hovermode: "closest" };
  const yaxis = { ...axis(layout.y), scaleanchor: layout.degrees ? "x" : undefined };
  return Plotly.react(id, traces, { ...frame, plot_bgcolor: layout.grid ? GREY : "#fff", xaxis: axis(layout.x), yaxis }, CONFIG);
}

function binsAt(read, point) {
  const first = 2 * data.quantities.length;
  return Array.from({ length: data.bins }, (_, bin) => ({
    cases: read(first + bin, point),
    events: read(first + data.bins + bin, point),
    forecast: (bin + read(first + 2 * data.bins + bin, point) / 10) / data.bins,
  })).filter((bin) => bin.cases > 0);
}

async function drawPoint() {
  if (state.point === null) return;
  const read = await chosenSlice(), point = state.point, table = byId("numbers"), bins = binsAt(read, point);
  const cases = bins.reduce((sum, bin) => sum + bin.cases, 0), rate = bins.reduce((sum, bin) => sum + bin.events, 0) / cases;
  byId("place").textContent = placeName(point);
  table.replaceChildren();
  addRow(table, "", ["estimate", "sd"], "th");
  data.quantities.forEach((name, i) => addRow(table, name, [0, 1].map((k) => shown(read(2 * i + k, point), i ? 4 : 3))));
  addRow(table, "Base rate", [shown(rate, 3), ""]);
  addRow(table, "Cases", [String(cases), ""]);
  const guide = (y, dash) => ({ x: [0, 1], y, mode: "lines", line: { color: "#888", width: 1, dash }, hoverinfo: "skip" });
  const curve = {
    x: bins.map((bin) => bin.forecast), y: bins.map((bin) => bin.events / bin.cases), mode: "lines+markers", hoverinfo: "text",
    marker: { size: bins.map((bin) => 5 + 35 * Math.sqrt(bin.cases / cases)) }, line: { color: COLOURS[0] },
    text: bins.map((bin) => `${bin.events} events in ${bin.cases} cases`),
  };
  const axis = (text) => ({ title: { text }, range: [-0.06, 1.06], zeroline: false, constrain: "domain" });
  await Plotly.react("diagram", [guide([0, 1]), guide([rate, rate], "dash"), curve], {
    ...FRAME, title: { text: "Reliability diagram; larger dots hold more cases", font: { size: 15 } }, showlegend: false,
    xaxis: axis("Forecast probability"), yaxis: { ...axis("Observed frequency"), scaleanchor: "x" },
  }, CONFIG);
}

async function drawChoice() {
  const turn = ++state.turn, read = await chosenSlice(), quantity = state.selects[0].selectedIndex;
  if (turn !== state.turn) return;
  const uncertainty = 2 * (data.quantities.length - 1), name = data.quantities[quantity];
  const field = (k) => Array.from({ length: points }, (_, point) => {
    const value = read(2 * quantity + k, point);
    return Number.isNaN(value) || read(uncertainty, point) === 0 ? null : value;
  });
  if (points > 1) {
    await drawMap("map", name, field(0), quantity ? "Viridis" : DIVERGING, !quantity);
    await drawMap("sd", "Its standard deviation", field(1), MAGMA, false);
  }
  await drawPoint();
}

function drawArea() {
  const along = data.views[0] ?? { name: "", labels: ["all cases"] };
  const lines = data.area.flatMap(({ name, skill, fair }, i) => {
    const color = COLOURS[i % COLOURS.length];
    const issued = { ...skill, name: name || "as issued", color, dash: "solid", symbol: "circle" };
    return fair ? [issued, { ...fair, name: name ? `${name}, fair` : "fair", color, dash: "dot", symbol: "diamond-open" }] : [issued];
  });
  const count = lines.length, aboutFair = " A small ensemble loses skill for its size alone; the fair skill is what unlimited members would have.";
  byId("area-hint").textContent = `Brier skill score, with ${percent} intervals. 0 is no better than the climate, and 1 is perfect.` +
    (data.area[0].fair ? aboutFair : "");
  const traces = lines.map((line, i) => ({
    x: along.labels.map((_, k) => k + (i - (count - 1) / 2) * 0.15 / count), y: line.value, name: plain(line.name),
    mode: "lines+markers", line: { color: line.color, dash: line.dash }, marker: { symbol: line.symbol, size: 7 }, hoverinfo: "text",
    text: line.value.map((v, k) => `${shown(v, 3)} (${shown(line.lower[k], 3)} to ${shown(line.upper[k], 3)})`),
    error_y: { array: line.upper.map((v, k) => v - line.value[k]), arrayminus: line.lower.map((v, k) => line.value[k] - v), symmetric: false },
  }));
  const every = Math.ceil(along.labels.length / 16), ticks = along.labels.map((_, k) => k).filter((k) => k % every === 0);
  const xaxis = { title: { text: plain(along.name) }, tickvals: ticks, ticktext: ticks.map((k) => plain(along.labels[k])), zeroline: false,
    range: [-0.5, along.labels.length - 0.5] };
  return Plotly.newPlot("area", traces, { ...FRAME, showlegend: count > 1, xaxis, yaxis: { title: { text: "Skill" }, rangemode: "tozero" } }, CONFIG);
}

function drawScorecard({ fair, along, columns, rows }) {
  const table = byId("scorecard"), level = 1 - data.confidence;
  byId("comparison").hidden = false;
  byId("scorecard-hint").textContent = `${fair ? "Fair skill, as the ensembles differ in size," : "Skill"} against the reference. ` +
    `▲ better and ▼ worse, where the paired test has p < ${+level.toFixed(4)}. Each cell is tested on its own.`;
  addRow(table, along, columns, "th");
  for (const { name, skill, p } of rows) {
    const marks = skill.map((value, k) => (p[k] !== null && p[k] < level ? (value > 0 ? "▲ " : "▼ ") : ""));
    addRow(table, name, skill.map((value, k) => marks[k] + shown(value, 3))).forEach((cell, k) => {
      cell.title = `p = ${p[k] ?? "–"}`;
      if (marks[k]) cell.style.background = skill[k] > 0 ? "#f9d5c2" : "#c9e2f0";
    });
  }
}

async function start() {
  for (const [name, text] of data.facts) { add(byId("facts"), "dt", name); add(byId("facts"), "dd", text); }
  for (const note of data.notes) add(byId("notes"), "p", note);
  if (data.scorecard) drawScorecard(data.scorecard);
  state.selects = [{ name: "Show", labels: data.quantities }, ...data.views].map(({ name, labels }) => {
    const select = add(add(byId("choices"), "label", name), "select");
    for (const label of labels) add(select, "option", label);
    select.addEventListener("change", drawChoice);
    return select;
  });
  byId("maps").style.display = points > 1 ? "" : "none";
  add(document.head, "script", new TextDecoder().decode(await inflated(byId("library").textContent)));
  await drawArea();
  await drawChoice();
  for (const id of points > 1 ? ["map", "sd"] : []) {
    byId(id).on("plotly_click", ({ points: [{ pointIndex }] }) => {
      state.point = layout.grid ? pointIndex[0] * layout.x.length + pointIndex[1] : pointIndex;
      drawPoint();
    });
  }
  document.body.dataset.ready = "true";
}

start();
