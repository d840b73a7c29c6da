// The maps, and the panel of the chosen point.
const { layout } = data;
const pointCount = layout.kind === "grid" ? layout.x.length * layout.y.length : layout.x.length;

const GREY = "#bdbdbd";
const MOST_MARKS = 50; // along each axis of a grid
const MOST_LISTED = 60; // places with no position, each of which has a row
const ROW_HEIGHT = 17;

let slices = []; // the bytes of each lead, for the chosen view

async function unpackView() {
  const view = state.view;
  const unpacked = await Promise.all(data.slices[view].map(inflated));
  if (view === state.view) slices = unpacked;
}

// A function from a point to a field's number. See _packed in maps.py.
function field(name, digits = 0, lead = state.lead) {
  const bytes = slices[lead];
  const first = data.fields.indexOf(name) * 4 * pointCount;
  return (point) => {
    const byte = (plane) => bytes[first + plane * pointCount + point] << (8 * plane);
    const folded = byte(0) | byte(1) | byte(2) | byte(3);
    return folded === -1 ? null : ((folded >>> 1) ^ -(folded & 1)) / 10 ** digits;
  };
}

function position(point) {
  if (layout.kind !== "grid") return [layout.x[point], layout.y[point]];
  return [layout.x[point % layout.x.length], layout.y[Math.floor(point / layout.x.length)]];
}

const degrees = (value, sides) => `${+Math.abs(value).toFixed(2)}°${sides[value < 0 ? 0 : 1]}`;
const xName = (x) => (layout.degrees ? degrees(((x + 540) % 360) - 180, "WE") : `x = ${x}`);
const yName = (y) => (layout.degrees ? degrees(y, "SN") : `y = ${y}`);

function placeName(point) {
  const [x, y] = position(point);
  const name = layout.names?.[point];
  if (layout.degrees) return [name, `${yName(y)} ${xName(x)}`].filter(Boolean).join(", ");
  return name ?? (layout.kind === "list" ? `Place ${point + 1}` : `${xName(x)}, ${yName(y)}`);
}

function extent(values) {
  const known = values.filter(isKnown);
  const low = known.reduce((a, b) => Math.min(a, b));
  const high = known.reduce((a, b) => Math.max(a, b));
  const margin = layout.kind === "grid" ? (high - low) / (values.length - 1) / 2 : 0.1 * (high - low) || 1;
  return [low - margin, high + margin];
}

function gridTraces(values, marks, colours) {
  const width = layout.x.length;
  const every = Math.ceil(Math.max(width, layout.y.length) / MOST_MARKS);
  const isShown = (point) => (point % width) % every === 0 && Math.floor(point / width) % every === 0;
  const marked = indices(pointCount).filter((point) => marks[point] && isShown(point));
  const heatmap = {
    type: "heatmap", x: layout.x, y: layout.y, z: layout.y.map((_, row) => values.slice(row * width, (row + 1) * width)),
    zmin: colours.cmin, zmax: colours.cmax, colorscale: colours.colorscale, colorbar: colours.colorbar, hovertemplate: "%{z}<extra></extra>",
  };
  const triangles = {
    x: marked.map((point) => position(point)[0]), y: marked.map((point) => position(point)[1]), mode: "markers", hoverinfo: "skip",
    marker: {
      symbol: marked.map((point) => (marks[point] > 0 ? "triangle-up" : "triangle-down")),
      size: Math.max(4.5, Math.min(9, 150 * every / width)), color: "#000", line: { color: "#fff", width: 0.9 },
    },
  };
  return [heatmap, triangles];
}

function markersOf(points, { values, marks, digits }, colours, size) {
  const symbols = { 1: "triangle-up", [-1]: "triangle-down" };
  return {
    mode: "markers", hoverinfo: "text", customdata: points,
    text: points.map((point) => `${plain(placeName(point))}: ${shown(values[point], digits)}`),
    marker: {
      ...colours, opacity: 1, color: points.map((point) => values[point] ?? GREY), line: { width: 0.5, color: "#333" },
      symbol: points.map((point) => symbols[marks[point]] ?? "circle"), size: points.map((point) => (marks[point] ? 1.2 * size : size)),
    },
  };
}

function ringAt(x, y) {
  return { x: [x], y: [y], mode: "markers", hoverinfo: "skip", marker: { symbol: "circle-open", size: 20, color: "#e69f00", line: { width: 3 } } };
}

function plotMap(chart, shownField) {
  const { values, marks, limits, scale } = shownField;
  const colorbar = { orientation: "h", thickness: 10, y: 0, yref: "container", yanchor: "bottom", ypad: 4, len: 0.8 };
  const colours = { cmin: limits[0], cmax: limits[1], colorscale: scale, colorbar };
  const size = Math.max(5, Math.min(15, 220 / Math.sqrt(pointCount)));
  const traces = layout.kind === "grid"
    ? gridTraces(values, marks, colours)
    : [{ x: layout.x, y: layout.y, ...markersOf(indices(pointCount), shownField, colours, size) }];
  const coast = { x: layout.coast[0], y: layout.coast[1], mode: "lines", line: { color: "#222", width: 0.8 }, hoverinfo: "skip" };
  const halo = { ...coast, line: { color: "rgba(255, 255, 255, 0.6)", width: 2.2 } }; // for dark cells

  const whole = { x: extent(layout.x), y: extent(layout.y) };
  const axis = (letter) => ({
    range: [...(state.zoom ?? whole)[letter]], showgrid: false, zeroline: false, constrain: "domain", ticksuffix: layout.degrees ? "°" : "",
  });
  const shape = (whole.y[1] - whole.y[0]) / (whole.x[1] - whole.x[0]);
  plot(chart, [halo, coast, ...traces, ringAt(...position(state.point))], (width) => ({
    height: 86 + (width - 55) * Math.max(0.4, Math.min(shape, 0.85)), margin: { l: 45, r: 8, t: 8, b: 78 },
    xaxis: axis("x"), yaxis: { ...axis("y"), scaleanchor: layout.isToScale ? "x" : undefined },
    plot_bgcolor: layout.kind === "grid" ? GREY : "#fff", hovermode: "closest",
    dragmode: matchMedia("(pointer: fine)").matches ? "zoom" : false, // a finger must scroll the page
  }));
}

// From the highest value to the lowest. Of many, these are both ends and the chosen one.
function listed(values) {
  const sorted = indices(pointCount).filter((point) => isKnown(values[point])).sort((a, b) => values[b] - values[a]);
  const isAtAnEnd = (rank) => rank < MOST_LISTED / 2 || rank >= sorted.length - MOST_LISTED / 2;
  return sorted.filter((point, rank) => isAtAnEnd(rank) || point === state.point);
}

// Places that have no position get a row each, with their name.
function plotList(chart, shownField, deviations, axis) {
  const { values, limits, scale } = shownField;
  const points = listed(values);
  const rows = indices(points.length);
  const trace = {
    x: points.map((point) => values[point]), y: rows,
    ...markersOf(points, shownField, { cmin: limits[0], cmax: limits[1], colorscale: scale }, 10),
    error_x: { array: points.map((point) => deviations[point] && 2 * deviations[point]), color: "#777", thickness: 1.2, width: 0 },
  };
  const ring = points.includes(state.point) ? [ringAt(values[state.point], points.indexOf(state.point))] : [];
  plot(chart, [trace, ...ring], () => ({
    height: 70 + ROW_HEIGHT * points.length, hovermode: "y",
    xaxis: { title: { text: plain(axis) }, side: "top", rangemode: "tozero", automargin: true },
    yaxis: {
      range: [points.length - 0.3, -0.7], zeroline: false, automargin: true, ticklabeloverflow: "allow",
      tickvals: rows, ticktext: points.map((point) => plain(placeName(point))),
    },
    margin: { l: 8, r: 12, t: 50, b: 8 },
  }));
}

function drawMaps() {
  const { label, kind, caption, digits, scale, limits, sdLimits } = data.quantities[state.quantity];
  const isMapped = field("mapped");
  function everywhere(name, digits) {
    const read = field(`${name} ${state.quantity}`, digits);
    return indices(pointCount).map((point) => (isMapped(point) ? read(point) : null));
  }
  const values = everywhere("value", digits);
  const deviations = everywhere("sd", digits);
  const noMarks = values.map(() => 0);
  const shownField = { values, marks: kind === "skill" ? everywhere("mark", 0) : noMarks, limits: limits[state.view], scale, digits };
  const chart = (...remarks) => figure("maps", "map", label + chosen(true), [caption, ...remarks].filter(Boolean).join(" "));
  if (layout.kind === "list") {
    const known = values.filter(isKnown).length;
    return plotList(chart(
      "With two standard deviations on each side.",
      known > MOST_LISTED && `These are the ${MOST_LISTED / 2} highest and lowest of ${known} places, and the chosen one.`,
      known < pointCount && "Places with no data, or nothing that varies, are left out.",
    ), shownField, deviations, label);
  }
  plotMap(chart(values.includes(null) && "Grey: no data, or nothing that varies."), shownField);
  plotMap(figure("maps", "sd", "Its standard deviation", "How far sampling alone can move the value."), {
    values: deviations, marks: noMarks, limits: sdLimits[state.view], scale: data.sdScale, digits,
  });
}

function drawPointNumbers() {
  const table = byId("numbers");
  table.previousElementSibling.textContent = `Its numbers${chosen(true)}`;
  table.replaceChildren();
  addRow(table, "", ["estimate", "sd"], "th");
  data.quantities.forEach(({ label, digits }, i) => {
    addRow(table, label, ["value", "sd"].map((name) => shown(field(`${name} ${i}`, digits)(state.point), digits)));
  });
  addRow(table, "Cases", [String(field("cases")(state.point)), ""]);
}

function drawPointByLead() {
  const { label, digits } = data.quantities[state.quantity];
  const byLead = (name) => indices(leadCount).map((lead) => field(`${name} ${state.quantity}`, digits, lead)(state.point));
  const value = byLead("value");
  const limit = (sign) => byLead("sd").map((sd, lead) => (isKnown(sd) ? value[lead] + 2 * sign * sd : null));
  const chart = figure("point", "by-lead", `By lead${chosen(false)}`, "With two standard deviations on each side.");
  plotByLead(chart, [{ label, value, lower: limit(-1), upper: limit(1) }], label);
}

function drawPointDiagram() {
  const ofBins = (name) => indices(data.bins).map((bin) => field(`${name} ${bin}`)(state.point));
  const count = ofBins("count");
  const events = ofBins("events");
  const sum = (values) => values.reduce((a, b) => a + b);
  plotReliability(figure("point", "diagram", `Reliability diagram${chosen(true)}`, ""), {
    forecast: ofBins("tenths").map((tenths, bin) => (bin + tenths / 10) / data.bins),
    value: events.map((hits, bin) => (count[bin] ? hits / count[bin] : null)),
    count,
    rate: sum(events) / sum(count),
  }, indices(data.bins + 1).map((edge) => edge / data.bins));
}

function drawPlaces() {
  if (pointCount === 1) return;
  drawMaps();
  byId("place").textContent = placeName(state.point);
  drawPointNumbers();
  if (leadCount > 1) drawPointByLead();
  if (data.bins) drawPointDiagram();
}
