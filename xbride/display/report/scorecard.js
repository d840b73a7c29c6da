const PENS = [{ stroke: "#0072B2" }, { stroke: "#D55E00", "stroke-dasharray": "4 2" }];
const MARGIN = { left: 58, right: 12, top: 22, bottom: 22 };
let chosen = null;

const digits = (value, count = 4) => String(Number(value.toPrecision(count))).replace(/^-/, "−");
const signed = (value, count) => (value > 0 ? "+" : "") + digits(value, count);

function paint(element, { colour, ink }) {
  element.style.background = colour;
  element.style.color = ink;
}

function drawKey() {
  let line = null;
  for (const shade of data.key) {
    if (shade.shade < 0) {
      line = add(byId("key"), "span");
      add(line, "b", shade.verdict);
    }
    paint(add(line, "span", shade.text), shade);
  }
}

function drawPanel({ name, rows }) {
  if (name) add(byId("panels"), "h2", name);
  const frame = add(byId("panels"), "div");
  frame.className = "scrolling";
  const table = add(frame, "table");
  table.className = "grid";
  const width = data.columns.length;
  for (const head of addRow(table, "", data.regions, "th")) {
    Object.assign(head, { colSpan: width, scope: "colgroup", className: "first" });
  }
  const columns = data.regions.flatMap(() => data.columns);
  const lines = [addRow(table, "", columns, "th")];
  for (const row of rows) {
    const places = addRow(table, row.name, columns.map(() => ""));
    lines.push(places);
    row.cells.forEach((cell, number) => {
      const button = add(places[cell.region * width + cell.column], "button", cell.text || "–");
      paint(button, cell);
      button.addEventListener("click", () => choose({ button, panel: name, row, cell, number }));
    });
  }
  for (const line of lines) {
    for (let i = 0; i < line.length; i += width) line[i].className = "first";
  }
}

function drawNumbers({ row, cell }) {
  const table = byId("numbers");
  table.replaceChildren();
  const units = row.units ? ` ${row.units}` : "";
  const fair = cell.fair ? ", fair score" : "";
  const show = (name, value, text) => value != null && addRow(table, name, [text(value)]);
  show(row.system + fair, cell.value, (x) => digits(x) + units);
  show(data.reference + fair, cell.of_reference, (x) => digits(x) + units);
  show("Difference", cell.diff, (x) => signed(x, 3) + units);
  show("Its standard deviation", cell.sd, (x) => digits(x, 2) + units);
  show("p-value of this cell alone", cell.pvalue, (x) => digits(x, 2));
  show("Allowing for the whole card", cell.diff, () => (cell.shade >= 0 && cell.verdict) || "no difference found");
  show("Skill against the climate", cell.skill, (x) => digits(x, 3));
  show("Cases", cell.n, (x) => x.toLocaleString("en"));
}

// For each system, the score of each start. The bytes are the upper three of a float32, by plane.
async function seriesOf({ row, number }) {
  const bytes = await inflated(row.series);
  const count = bytes.length / 3;
  const bits = Uint32Array.from({ length: count }, (_, i) => (bytes[i] << 8) | (bytes[count + i] << 16) | (bytes[2 * count + i] << 24));
  const values = new Float32Array(bits.buffer);
  const systems = data.reference === null ? [row.system] : [row.system, data.reference];
  const starts = data.starts.length;
  return systems.map((name, i) => {
    const first = (number * systems.length + i) * starts;
    return { name, values: Array.from(values.subarray(first, first + starts)) };
  });
}

function shape(tag, attributes, text = "") {
  const child = byId("series").appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
}

function ticksBetween(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 5);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function drawSeries(lines) {
  byId("series").replaceChildren();
  const { width, height } = byId("series").getBoundingClientRect();
  const known = lines.flatMap((line) => line.values).filter(Number.isFinite).sort((a, b) => a - b);
  if (!known.length) return;
  const spare = 0.05 * (known.at(-1) - known[0] || Math.abs(known[0]) || 1);
  const [low, high] = [known[0] - spare, known.at(-1) + spare];
  const last = data.starts.length - 1;
  const x = (i) => MARGIN.left + (width - MARGIN.left - MARGIN.right) * (last ? i / last : 0.5);
  const y = (value) => MARGIN.top + (height - MARGIN.top - MARGIN.bottom) * (high - value) / (high - low);

  for (const tick of ticksBetween(low, high)) {
    shape("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick), stroke: "#e4e8ec" });
    shape("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, digits(tick, 6));
  }
  const labelled = width > 520 && last > 1 ? { start: 0, middle: Math.round(last / 2), end: last } : { start: 0, end: last };
  for (const [anchor, i] of Object.entries(labelled)) {
    shape("text", { x: x(i), y: height - 5, "text-anchor": anchor }, data.starts[i]);
  }
  lines.forEach(({ name, values }, k) => {
    const pen = { ...PENS[k], fill: "none", "stroke-width": 1.4 };
    const moves = values.map((value, i) => (Number.isFinite(value) ? `${Number.isFinite(values[i - 1]) ? "L" : "M"}${x(i)} ${y(value)}` : ""));
    shape("path", { d: moves.join(""), ...pen });
    values.forEach((value, i) => {
      const isAlone = !Number.isFinite(values[i - 1]) && !Number.isFinite(values[i + 1]);
      if (Number.isFinite(value) && (isAlone || last < 60)) shape("circle", { cx: x(i), cy: y(value), r: 2, fill: pen.stroke });
    });
    const left = MARGIN.left + k * Math.min(180, (width - MARGIN.left) / 2);
    shape("line", { x1: left, x2: left + 22, y1: 9, y2: 9, ...pen });
    shape("text", { x: left + 27, y: 13 }, name);
  });
}

async function choose(choice) {
  chosen?.button.setAttribute("aria-pressed", "false");
  chosen = choice;
  const { button, panel, row, cell } = choice;
  button.setAttribute("aria-pressed", "true");
  byId("name").textContent = [panel, row.name, data.regions[cell.region], data.columns[cell.column]].filter(Boolean).join(", ");
  drawNumbers(choice);
  const lines = await seriesOf(choice);
  if (chosen !== choice) return;
  drawSeries(lines);
  document.body.dataset.ready = "true";
}

byId("legend").textContent = data.legend;
drawKey();
data.panels.forEach(drawPanel);
document.querySelector(".grid button").click();
addEventListener("resize", () => choose(chosen));
