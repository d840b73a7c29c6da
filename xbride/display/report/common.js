"use strict";
// What both pages share. Labels reach a page only as textContent.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function add(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function addRow(table, head, cells, tag = "td") {
  const row = add(table, "tr");
  add(row, "th", head);
  return cells.map((text) => add(row, tag, text));
}

// How far an arrow key moves, down and to the right. With a modifier it is the browser's.
function stepOf({ key, altKey, ctrlKey, metaKey }) {
  const steps = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
  return altKey || ctrlKey || metaKey ? undefined : steps[key];
}

const within = (position, count) => Math.max(0, Math.min(position, count - 1));

function writeRows(id, rows) {
  for (const [name, text] of rows) {
    add(byId(id), "dt", name);
    add(byId(id), "dd", text);
  }
}

async function inflated(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}
