// The maps, and the panel of the chosen point.
const { layout } = data;
const pointCount = layout.kind === "grid" ? layout.x.length * layout.y.length : layout.x.length;

const RED_TO_BLUE = ["#b2182b", "#f4a582", "#f7f7f7", "#92c5de", "#2166ac"];
const evenly = (colours) => colours.map((colour, i) => [i / (colours.length - 1), colour]);
const SCALES = {
  skill: evenly(RED_TO_BLUE),
  signed: evenly([...RED_TO_BLUE].reverse()),
  size: "Viridis",
  sd: evenly(["#fcfdbf", "#fc8961", "#b73779", "#51127c", "#000004"]),
};
const GREY = "#bdbdbd";
const MOST_MARKS = 50; // along each axis of a grid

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

function placeName(point) {
  const [x, y] = position(point);
  const east = ((x + 540) % 360) - 180;
  const degrees = (value, sides) => `${+Math.abs(value).toFixed(2)}°${sides[value < 0 ? 0 : 1]}`;
  const name = layout.names?.[point];
  if (layout.degrees) return [name, `${degrees(y, "SN")} ${degrees(east, "WE")}`].filter(Boolean).join(", ");
  return name ?? (layout.kind === "list" ? `Place ${point + 1}` : `x = ${x}, y = ${y}`);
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
      size: Math.max(4.5, Math.min(9, 150 * every / width)), color: "#000", line: { color: "#fff", width: 0.5 },
    },
  };
  return [heatmap, triangles];
}

function pointTraces(values, marks, colours, place, digits) {
  const symbols = { 1: "triangle-up", [-1]: "triangle-down" };
  const size = Math.max(5, Math.min(15, 220 / Math.sqrt(pointCount)));
  return [{
    x: values.map((_, point) => place(point)[0]), y: values.map((_, point) => place(point)[1]), mode: "markers", hoverinfo: "text",
    text: values.map((value, point) => `${plain(placeName(point))}: ${shown(value, digits)}`),
    marker: {
      ...colours, opacity: 1, color: values.map((value) => value ?? GREY), line: { width: 0.5, color: "#333" },
      symbol: marks.map((mark) => symbols[mark] ?? "circle"), size: marks.map((mark) => (mark ? 1.2 * size : size)),
    },
  }];
}

// Places that have no position stand side by side, at the height of their value.
function plotMap(chart, { values, marks, limits, scale, digits }) {
  const isList = layout.kind === "list";
  const place = isList ? (point) => [point + 1, values[point]] : position;
  const colorbar = { orientation: "h", thickness: 10, y: 0, yref: "container", yanchor: "bottom", ypad: 4, len: 0.8 };
  const colours = { cmin: limits[0], cmax: limits[1], colorscale: scale, colorbar };
  const traces = layout.kind === "grid" ? gridTraces(values, marks, colours) : pointTraces(values, marks, colours, place, digits);
  const coast = { x: layout.coast[0], y: layout.coast[1], mode: "lines", line: { color: "#222", width: 0.8 }, hoverinfo: "skip" };
  const [x, y] = place(state.point);
  const ring = { x: [x], y: [y], mode: "markers", hoverinfo: "skip", marker: { symbol: "circle-open", size: 20, color: "#e69f00", line: { width: 3 } } };

  const axis = (values) => ({ range: extent(values), showgrid: false, zeroline: false, constrain: "domain", ticksuffix: layout.degrees ? "°" : "" });
  const xaxis = isList ? { showticklabels: false, showgrid: false, zeroline: false } : axis(layout.x);
  const yaxis = isList ? {} : { ...axis(layout.y), scaleanchor: layout.isToScale ? "x" : undefined };
  const shape = isList ? 0.6 : (yaxis.range[1] - yaxis.range[0]) / (xaxis.range[1] - xaxis.range[0]);
  plot(chart, [coast, ...traces, ring], (width) => ({
    height: 86 + (width - 55) * Math.max(0.4, Math.min(shape, 0.85)), margin: { l: 45, r: 8, t: 8, b: 78 },
    xaxis, yaxis, plot_bgcolor: layout.kind === "grid" ? GREY : "#fff", uirevision: isList ? state.quantity : "kept", hovermode: "closest",
    dragmode: matchMedia("(pointer: fine)").matches ? "zoom" : false, // a finger must scroll the page
  }));
}

function drawMaps() {
  const { label, kind, digits, limits, sdLimits } = data.quantities[state.quantity];
  const isMapped = field("mapped");
  function everywhere(name, digits) {
    const read = field(`${name} ${state.quantity}`, digits);
    return indices(pointCount).map((point) => (isMapped(point) ? read(point) : null));
  }
  const values = everywhere("value", digits);
  const noMarks = values.map(() => 0);
  const caption = [
    data.quantities[state.quantity].caption,
    values.includes(null) && "Grey: no data, or nothing that varies.",
  ].filter(Boolean).join(" ");
  plotMap(figure("maps", "map", label + chosen(true), caption), {
    values, marks: kind === "skill" ? everywhere("mark", 0) : noMarks, limits: limits[state.view], scale: SCALES[kind], digits,
  });
  plotMap(figure("maps", "sd", "Its standard deviation", "How far sampling alone can move the value."), {
    values: everywhere("sd", digits), marks: noMarks, limits: sdLimits[state.view], scale: SCALES.sd, digits,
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
