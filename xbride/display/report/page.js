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

function writeRows(id, rows) {
  for (const [name, text] of rows) {
    add(byId(id), "dt", name);
    add(byId(id), "dd", text);
  }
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
  if ("view" in choice) await unpackView();
  draw();
  document.body.dataset.ready = "true";
}

function draw() {
  drawArea();
  drawPlaces();
  drawPending();
}

function addChoice(parent, key, name, labels) {
  if (labels.length < 2) return;
  const select = add(add(byId(parent), "label", name), "select");
  select.id = `choose-${key}`;
  for (const label of labels) add(select, "option", label);
  select.selectedIndex = state[key];
  select.addEventListener("change", () => choose({ [key]: select.selectedIndex }));
}

function choosePoint({ points: [{ pointIndex }] }) {
  const point = layout.kind === "grid" ? pointIndex[0] * layout.x.length + pointIndex[1] : pointIndex;
  if (byId("choose-point")) byId("choose-point").selectedIndex = point;
  choose({ point });
}

function setPrinting(isPrinting) {
  document.body.classList.toggle("printing", isPrinting);
  draw();
}

async function start() {
  writeText();
  addChoice("choices", "view", "Show", data.views);
  addChoice("choices", "lead", "Lead", data.leads.labels);
  byId("choices").hidden = byId("choices").childElementCount === 0;
  addChoice("map-choices", "quantity", "Map of", data.quantities.map(({ label }) => label));
  addChoice("map-choices", "point", "Place", layout.names ?? []);
  add(document.head, "script", new TextDecoder().decode(await inflated(byId("library").textContent)));
  await choose({ view: 0 });

  for (const id of pointCount > 1 ? ["map", "sd"] : []) byId(id).on("plotly_click", choosePoint);
  let width = document.body.clientWidth;
  addEventListener("resize", () => {
    if (width !== document.body.clientWidth) draw();
    width = document.body.clientWidth;
  });
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
}

start();
