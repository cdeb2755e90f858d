// Draws what /sweep/state says. Users' text only ever goes into textContent or onto a canvas.
"use strict";

// Other colours stand for methods, as in the report.
const STATUS_COLOURS = { pending: "#e6e9ed", running: "#F0E442", optimal: "#4a5563", skipped: "#aab2bc" };
const FAILED_COLOUR = "#d7263d";
const INK = "#1b1b1b", QUIET = "#565d66";
const FONT = "12px system-ui, sans-serif";
const REFRESH_MS = 2000;

const byId = (id) => document.getElementById(id);
const statusColour = (name) => STATUS_COLOURS[name] ?? FAILED_COLOUR;
const statusWords = (name) => (name === "optimal" ? "solved" : name.replaceAll("_", " "));
const withSign = (value, text) => (value > 0 ? "+" : value < 0 ? "−" : "") + text;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function key(colour, text) {
  const span = element("span", text, "key");
  span.prepend(element("i"));
  span.firstChild.style.background = colour;
  return span;
}

/** Size a canvas for the screen, and show describe(x, y) under the pointer. */
function prepare(canvas, height, describe) {
  const width = canvas.clientWidth, tip = byId("tip");
  canvas.style.height = `${height}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  canvas.onmouseleave = () => (tip.hidden = true);
  canvas.onmousemove = (event) => {
    tip.textContent = describe(event.offsetX, event.offsetY);
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${event.clientY + 14}px`;
  };
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  return pen;
}

/** Shorten text to a width, from its middle: both its ends tell cases apart. */
function fitted(pen, text, width) {
  let short = text;
  for (let kept = text.length - 2; kept > 1 && pen.measureText(short).width > width; kept -= 2) {
    short = `${text.slice(0, kept >> 1)}…${text.slice(-(kept >> 1))}`;
  }
  return short;
}

/** Write text that ends at (x, y), turned by an angle. */
function writeTurned(pen, text, x, y, angle) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(angle);
  pen.fillText(text, 0, 0);
  pen.restore();
}

/** Which of `count` labels to write, if each needs `room` and a cell has `size`. The last is always among them. */
function labelled(count, size, room) {
  const every = Math.ceil(room / size);
  return [...Array(count).keys()].filter((number) => (count - 1 - number) % every === 0);
}

/** If all names are "a=1, b=2" with the same keys, move the keys into the axis's title. */
function withoutKeys(names, title) {
  const keysOf = (name) => [...name.matchAll(/(?:^|, )([^=,]+)=/g)].map((match) => match[1]).join(", ");
  const keys = keysOf(names[0]);
  if (!keys || names.some((name) => keysOf(name) !== keys)) return [names, title];
  return [names.map((name) => name.replace(/(^|, )[^=,]+=/g, "$1")), `${title}: ${keys}`];
}

function drawGrid(state, grid, canvas) {
  const [rows, rowTitle] = withoutKeys(grid.rows, grid.row_title);
  const ruler = Object.assign(canvas.getContext("2d"), { font: FONT });
  const widest = (names) => names.reduce((most, name) => Math.max(most, ruler.measureText(name).width), 0);
  const rowLabel = Math.min(widest(rows), 0.35 * canvas.clientWidth), columnLabel = Math.min(widest(grid.columns), 170);
  const left = Math.max(rowLabel + 8, 0.5 * columnLabel + 8), top = 20;
  const height = Math.min(rows.length * 22, 380 / Math.sqrt(state.grids.length));
  const dx = Math.min((canvas.clientWidth - left) / grid.columns.length, 60), dy = height / rows.length;
  const total = top + height + 0.87 * columnLabel + 32;
  const pen = prepare(canvas, total, (x, y) => {
    const row = Math.floor((y - top) / dy), column = Math.floor((x - left) / dx);
    const status = state.statuses[grid.cells[row]?.[column]];
    return status ? `${grid.columns[column]}\n${grid.rows[row]}\n${statusWords(status)}` : "";
  });
  grid.cells.forEach((cells, row) => cells.forEach((cell, column) => {
    if (cell < 0) return;
    pen.fillStyle = statusColour(state.statuses[cell]);
    pen.fillRect(left + column * dx, top + row * dy, dx - (dx > 5), dy - (dy > 5));
  }));

  Object.assign(pen, { fillStyle: INK, textAlign: "right", textBaseline: "middle" });
  for (const row of labelled(rows.length, dy, 14)) pen.fillText(fitted(pen, rows[row], rowLabel), left - 6, top + (row + 0.5) * dy);
  for (const column of labelled(grid.columns.length, dx, 17)) {
    writeTurned(pen, fitted(pen, grid.columns[column], columnLabel), left + (column + 0.5) * dx, top + height + 6, -Math.PI / 3);
  }
  Object.assign(pen, { fillStyle: QUIET, textAlign: "left" });
  pen.fillText(fitted(pen, rowTitle, canvas.clientWidth), 0, 8);
  pen.textAlign = "center";
  pen.fillText(grid.column_title, left + (dx * grid.columns.length) / 2, total - 8);
  canvas.setAttribute("aria-label", `${grid.title}. Rows: ${rowTitle}. Columns: ${grid.column_title}.`);
}

function drawGrids(state) {
  const holder = byId("grids");
  if (holder.children.length !== 2 * state.grids.length) {
    holder.replaceChildren(...state.grids.flatMap(() => [element("h3"), Object.assign(element("canvas"), { role: "img" })]));
  }
  state.grids.forEach((grid, number) => {
    holder.children[2 * number].textContent = grid.title;
    drawGrid(state, grid, holder.children[2 * number + 1]);
  });
  const shown = new Set(["pending", "running", "optimal", ...Object.keys(state.counts)]);
  byId("statuses").replaceChildren(...[...shown].map((name) => key(statusColour(name), statusWords(name))));
}

function drawChart(state) {
  const canvas = byId("chart"), height = 400, left = 58, right = canvas.clientWidth - 16, top = 10, bottom = height - 40;
  const timelines = state.families.flatMap((family) => family.timelines), points = [];
  const pen = prepare(canvas, height, (x, y) => {
    const distance = (point) => Math.hypot(point.x - x, point.y - y);
    const nearest = points.reduce((a, b) => (a && distance(a) <= distance(b) ? a : b), null);
    if (!nearest || distance(nearest) > 25) return "";
    const [value, scenario, place] = nearest.dot;
    return `${withSign(value, Math.abs(value).toFixed(2))} % ${place}\n${nearest.name}\n${state.scenarios[scenario]}`;
  });
  pen.textAlign = "center";
  if (!timelines.length) {
    pen.fillText(`Errors appear once a scenario is solved on ${state.reference}.`, (left + right) / 2, 120);
    return;
  }
  const ends = (dots) => dots.reduce(([a, b], [value]) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  // Linear near zero and logarithmic far from it, so that wild values of the shortest timelines do not flatten the rest.
  const squash = (value) => Math.asinh(value / 10);
  const [low, high] = ends([[-1], [1], ...timelines.flatMap((one) => one.dots)]).map((value) => 1.05 * squash(value));
  const [first, last] = ends(timelines.map((one) => [Math.log(one.steps)]));
  const toX = (steps) => left + 10 + (last > first ? (Math.log(steps) - first) / (last - first) : 0.5) * (right - left - 20);
  const toY = (value) => bottom - ((squash(value) - low) / (high - low)) * (bottom - top);

  let used = [];
  const hasRoom = (at, room) => used.every((other) => Math.abs(other - at) > room) && used.push(at);
  for (const one of timelines) if (hasRoom(toX(one.steps), 42)) pen.fillText(one.steps.toLocaleString("en"), toX(one.steps), bottom + 16);
  pen.fillText("Time steps", (left + right) / 2, height - 4);
  pen.textAlign = "right";
  used = [];
  for (const value of [0, 10, 100, 1000, 50, 20, 5, 200, 500, 2, 1].flatMap((size) => [size, -size])) {
    const y = toY(value);
    if (y < top || y > bottom || !hasRoom(y, 18)) continue;
    pen.fillStyle = value ? "#e4e4e4" : INK;
    pen.fillRect(left, y, right - left, 1);
    pen.fillStyle = INK;
    pen.fillText(`${withSign(value, Math.abs(value))} %`, left - 6, y + 4);
  }
  state.families.forEach((family) => {
    pen.fillStyle = family.colour;
    pen.globalAlpha = 0.18;
    pen.beginPath();
    for (const one of family.timelines) pen.lineTo(toX(one.steps), toY(ends(one.dots)[1]));
    for (const one of [...family.timelines].reverse()) pen.lineTo(toX(one.steps), toY(ends(one.dots)[0]));
    pen.fill();
    pen.globalAlpha = 0.6;
    for (const one of family.timelines) for (const dot of one.dots) {
      points.push({ x: toX(one.steps), y: toY(dot[0]), name: one.name, dot });
      pen.fillRect(points.at(-1).x - 2, points.at(-1).y - 2, 4, 4);
    }
  });
}

function drawFailures(state) {
  const heading = `${state.n_failures} failed`;
  byId("failed").hidden = !state.n_failures;
  if (byId("failed").textContent === heading) return; // Leaves open what the reader has opened.
  byId("failed").textContent = heading;
  byId("failures").replaceChildren(...state.failures.map((failure) => {
    const details = element("details");
    details.append(element("summary", `${statusWords(failure.status)}: ${failure.case}`), element("p", failure.message));
    if (failure.log) details.append(element("pre", failure.log));
    return details;
  }));
}

function draw(state) {
  const total = Object.values(state.counts).reduce((a, b) => a + b), done = total - (state.counts.pending ?? 0);
  document.title = byId("title").textContent = state.title;
  byId("counts").textContent = `${done} of ${total} cases done, ${state.running} running, ${state.n_failures} failed. ` +
    (state.time_left ? `About ${state.time_left} left.` : "The time left is not known yet.");
  byId("bar").value = done / total;
  byId("notes").replaceChildren(...state.notes.map((note) => element("p", note, "note")));
  if (!byId("quantity").length) byId("quantity").append(...state.quantities.map(([name, title]) => new Option(title, name)));
  byId("reference").textContent = `against ${state.reference}`;
  byId("families").replaceChildren(...state.families.map((family) => key(family.colour, family.name)));
  drawGrids(state);
  drawChart(state);
  drawFailures(state);
}

async function refresh() {
  const query = new URLSearchParams({ quantity: byId("quantity").value || "cost" });
  const state = await fetch(`/sweep/state?${query}`).then((response) => response.json()).catch(() => null);
  byId("offline").hidden = state !== null;
  if (state) draw(state);
}

byId("quantity").onchange = refresh;
(async function loop() {
  await refresh().finally(() => setTimeout(loop, REFRESH_MS));
})();
