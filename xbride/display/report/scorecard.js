const PENS = [{ stroke: "#0072B2" }, { stroke: "#D55E00", "stroke-dasharray": "4 2" }];
const MARGIN = { left: 58, right: 12, top: 22, bottom: 22 };
const MOST_PRINTED = 10; // columns of one table
const NAMES_PRINTED = 24; // percent of the paper's width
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
    if (shade.verdict !== line?.firstChild.textContent) {
      line = add(byId("key"), "span");
      add(line, "b", shade.verdict);
    }
    paint(add(line, "span", shade.text), shade);
  }
}

// Each column of the card, as the positions of its region and its lead.
const allColumns = data.regions.flatMap((_, region) => data.columns.map((_, column) => ({ region, column })));

// A table of some of the columns. `fill` is given each cell that has a number, and its place.
function addGrid(parent, rows, columns, fill) {
  const table = add(parent, "table");
  table.className = "grid";
  const [head, body] = [add(table, "thead"), add(table, "tbody")];
  const regions = [...new Set(columns.map(({ region }) => region))];
  addRow(head, "", regions.map(() => ""), "th").forEach((place, i) => {
    const colSpan = columns.filter(({ region }) => region === regions[i]).length;
    add(Object.assign(place, { colSpan, scope: "colgroup", className: "first" }), "span", data.regions[regions[i]]);
  });
  const lines = [addRow(head, "", columns.map(({ column }) => data.columns[column]), "th")];
  const first = allColumns.indexOf(columns[0]);
  for (const row of rows) {
    const places = addRow(body, row.name, columns.map(() => ""));
    lines.push(places);
    row.cells.forEach((cell, number) => {
      const place = places[cell.region * data.columns.length + cell.column - first];
      if (place) fill(place, { row, cell, number });
    });
  }
  for (const line of lines) {
    columns.forEach(({ region }, i) => line[i].classList.toggle("first", region !== columns[i - 1]?.region));
  }
  return table;
}

function drawPanel({ name, rows }) {
  if (name) add(byId("panels"), "h2", name);
  const frame = add(byId("panels"), "div");
  frame.className = "scrolling";
  addGrid(frame, rows, allColumns, (place, choice) => {
    const button = add(place, "button", choice.cell.text || "–");
    paint(button, choice.cell);
    button.tabIndex = -1;
    for (const kind of ["click", "focus"]) button.addEventListener(kind, () => choose({ ...choice, button, panel: name }));
  });
  frame.querySelector("button").tabIndex = 0; // Tab stops once in each panel, and the arrows go on from there
  frame.addEventListener("keydown", move);
}

// To the next cell that way which has a number.
function move(event) {
  if (!stepOf(event) || !event.target.matches("button")) return;
  event.preventDefault();
  const [down, right] = stepOf(event);
  const { rows } = event.target.closest("tbody");
  let place = event.target.parentElement;
  do {
    place = rows[place.parentElement.sectionRowIndex + down]?.cells[place.cellIndex + right];
  } while (place && !place.querySelector("button"));
  place?.firstChild.focus({ preventScroll: true });
}

// Whole regions where they fit, and else equal parts of each.
function sheetsOfColumns() {
  const width = data.columns.length;
  const cut = (items, size) => Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
  if (width <= MOST_PRINTED) return cut(allColumns, width * Math.floor(MOST_PRINTED / width));
  return cut(allColumns, width).flatMap((ofRegion) => cut(ofRegion, Math.ceil(width / Math.ceil(width / MOST_PRINTED))));
}

function printPanel({ name, rows }) {
  if (name) add(byId("paper"), "h2", name);
  for (const columns of sheetsOfColumns()) {
    const table = addGrid(byId("paper"), rows, columns, (place, { cell }) => {
      place.textContent = cell.text || "–";
      paint(place, cell);
    });
    const width = NAMES_PRINTED + (100 - NAMES_PRINTED) * columns.length / MOST_PRINTED;
    table.style.width = `${width}%`;
    table.rows[0].cells[0].style.width = `${100 * NAMES_PRINTED / width}%`;
  }
}

function measureFrames() {
  for (const frame of document.querySelectorAll(".scrolling")) {
    frame.style.setProperty("--names", `${frame.querySelector("th").offsetWidth}px`);
    frame.style.setProperty("--head", `${frame.querySelector("thead").offsetHeight}px`);
  }
}

function drawNumbers({ row, cell }) {
  const table = byId("numbers");
  table.replaceChildren();
  const { units } = row;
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
  button.closest("table").querySelector("[tabindex='0']").tabIndex = -1;
  button.tabIndex = 0;
  if (button.matches(":focus-visible")) button.scrollIntoView({ block: "nearest", inline: "nearest" });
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
data.panels.forEach(printPanel);
writeRows("citation", data.citation);
byId("command").textContent = data.command;
measureFrames();
document.querySelector(".grid button").click();
addEventListener("resize", () => {
  measureFrames();
  choose(chosen);
});
