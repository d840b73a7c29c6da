// The page's text and its controls.

function writeFindings() {
  let list = null;
  let subject = null;
  for (const { about, sentences, verdicts } of data.findings) {
    if (about !== subject) {
      if (about || subject) add(byId("findings"), "h3", about || "The forecast as a whole");
      list = add(byId("findings"), "ul");
      subject = about;
    }
    const item = add(list, "li");
    sentences.forEach((text, i) => add(item, verdicts[i] ? "strong" : "span", `${text} `));
  }
  add(byId("findings"), "p", data.howToRead).className = "hint";
}

function writeText() {
  byId("subtitle").textContent = data.subtitle;
  writeFindings();
  for (const note of data.notes) add(byId("notes"), "p", note);
  if (pointCount === 1) byId("area-heading").textContent = "The scores";
  byId("area-hint").textContent = `With ${percent} intervals.`;
  byId("table").hidden = leadCount === 1;
  byId("places").hidden = pointCount === 1;
  writeRows("citation", data.citation);
  byId("command").textContent = data.command;
  writeRows("method", data.method);
}

// Until the chosen view is unpacked, the page is not ready.
async function choose(choice) {
  delete document.body.dataset.ready;
  Object.assign(state, choice);
  remember();
  if ("view" in choice) await unpackView();
  draw();
  document.body.dataset.ready = "true";
}

// So that the browser's Back button finds the page as it was left. A notebook's frame refuses.
function remember() {
  try {
    history.replaceState({ choices: state, of: identity }, "");
  } catch {}
}

// A page that has been written anew may not have what was chosen on the old one.
const identity = [data.views.length, leadCount, data.quantities.length, pointCount].join();
const remembered = () => (history.state?.of === identity ? history.state.choices : {});

const menus = new Map(); // each with the function that gives its chosen position

function draw() {
  for (const [menu, position] of menus) menu.selectedIndex = position();
  byId("whole-map").hidden = state.zoom === null;
  drawArea();
  drawPlaces();
  drawPending();
}

function addMenu(parent, id, name, labels, position = () => state[id], choiceOf = (i) => ({ [id]: i })) {
  if (labels.length < 2) return;
  const menu = add(add(byId(parent), "label", name), "select");
  menu.id = `choose-${id}`;
  menu.autocomplete = "off"; // or the browser would restore it behind the charts' back
  for (const label of labels) add(menu, "option", label);
  menu.addEventListener("change", () => choose(choiceOf(menu.selectedIndex)));
  menus.set(menu, position);
}

// A grid is so many rows of this width, from the south-west. Other places make one row.
const rowWidth = layout.x.length;
const chosenRow = () => Math.floor(state.point / rowWidth);
const chosenColumn = () => state.point % rowWidth;

function addPlaceMenus() {
  if (layout.kind !== "grid") return addMenu("map-choices", "point", "Place", layout.names ?? indices(pointCount).map(placeName));
  const [rows, columns] = layout.degrees ? ["Latitude", "Longitude"] : ["Row", "Column"];
  addMenu("map-choices", "row", rows, layout.y.map(yName), chosenRow, (row) => ({ point: row * rowWidth + chosenColumn() }));
  addMenu("map-choices", "column", columns, layout.x.map(xName), chosenColumn, (column) => ({ point: chosenRow() * rowWidth + column }));
}

function neighbour(chart, [down, right]) {
  if (layout.kind === "grid") {
    return within(chosenRow() - down, layout.y.length) * rowWidth + within(chosenColumn() + right, rowWidth);
  }
  const points = chart.data.find((trace) => trace.customdata).customdata; // in the order that is drawn
  return points[within(points.indexOf(state.point) + down + right, points.length)] ?? state.point;
}

function listenTo(chart) {
  chart.on("plotly_click", ({ points: [{ pointIndex, customdata }] }) => {
    choose({ point: layout.kind === "grid" ? pointIndex[0] * rowWidth + pointIndex[1] : customdata });
  });
  chart.on("plotly_relayout", () => choose({ zoom: { x: [...chart.layout.xaxis.range], y: [...chart.layout.yaxis.range] } }));
  chart.on("plotly_doubleclick", () => choose({ zoom: null }));
  chart.tabIndex = 0;
  chart.setAttribute("role", "application");
  chart.setAttribute("aria-label", "The places. The arrow keys choose one.");
  chart.addEventListener("keydown", (event) => {
    if (event.key === "Escape") choose({ zoom: null });
    if (!stepOf(event)) return;
    event.preventDefault();
    choose({ point: neighbour(chart, stepOf(event)) });
  });
}

function setPrinting(isPrinting) {
  document.body.classList.toggle("printing", isPrinting);
  draw();
}

async function start() {
  writeText();
  addMenu("choices", "view", "Show", data.views);
  addMenu("choices", "lead", "Lead", data.leads.labels);
  byId("choices").hidden = byId("choices").childElementCount === 0;
  addMenu("map-choices", "quantity", layout.kind === "list" ? "Chart of" : "Map of", data.quantities.map(({ label }) => label));
  addPlaceMenus();
  byId("map-choices").append(byId("whole-map"));
  add(document.head, "script", new TextDecoder().decode(await inflated(byId("library").textContent)));
  await choose({ view: 0, ...remembered() });

  [byId("map"), byId("sd")].filter(Boolean).forEach(listenTo);
  byId("whole-map").addEventListener("click", () => choose({ zoom: null }).then(() => byId("map").focus()));
  let width = document.body.clientWidth;
  addEventListener("resize", () => {
    if (width !== document.body.clientWidth) draw();
    width = document.body.clientWidth;
  });
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
}

start();
