// Draws what /sweep/state says. Users' text only ever goes into textContent or onto a canvas.
"use strict";

const FAMILY_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];
const STATUS_COLOURS = { pending: "#e2e2e2", running: "#F0E442", optimal: "#0072B2", infeasible: "#CC79A7", skipped: "#777777" };
const FAILED_COLOUR = "#D55E00";
const REFRESH_MS = 2000;

const byId = (id) => document.getElementById(id);
const statusColour = (name) => STATUS_COLOURS[name] ?? FAILED_COLOUR;
const familyColour = (number) => FAMILY_COLOURS[number % FAMILY_COLOURS.length];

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
  pen.font = "12px system-ui, sans-serif";
  return pen;
}

function drawGrid(state, grid, canvas) {
  const height = Math.min(grid.cells.length * 22, 380 / Math.sqrt(state.grids.length));
  const dx = Math.min(canvas.clientWidth / grid.columns.length, 60), dy = height / grid.cells.length;
  const pen = prepare(canvas, height, (x, y) => {
    const row = Math.floor(y / dy), column = Math.floor(x / dx);
    const status = state.statuses[grid.cells[row]?.[column]];
    return status ? `${grid.columns[column]}\n${grid.rows[row]}\n${status}` : "";
  });
  grid.cells.forEach((cells, row) => cells.forEach((cell, column) => {
    if (cell < 0) return;
    pen.fillStyle = statusColour(state.statuses[cell]);
    pen.fillRect(column * dx, row * dy, dx - (dx > 5), dy - (dy > 5));
  }));
}

function drawGrids(state) {
  const holder = byId("grids");
  if (holder.children.length !== 2 * state.grids.length) {
    holder.replaceChildren(...state.grids.flatMap(() => [element("p", "", "quiet"), element("canvas")]));
  }
  state.grids.forEach((grid, number) => {
    const name = grid.stage.replace("_", "-") || "designs";
    holder.children[2 * number].textContent = `${name}: ${["selection", "probe"].includes(grid.stage) ? "rounds" : "scenarios"} down, from “${grid.columns[0]}” to “${grid.columns.at(-1)}” across`;
    drawGrid(state, grid, holder.children[2 * number + 1]);
  });
  const shown = new Set(["pending", "running", "optimal", ...Object.keys(state.counts)]);
  byId("statuses").replaceChildren(...[...shown].map((name) => key(statusColour(name), name)));
}

function drawChart(state) {
  const canvas = byId("chart"), height = 400, left = 58, right = canvas.clientWidth - 16, top = 10, bottom = height - 40;
  const timelines = state.families.flatMap((family) => family.timelines), points = [];
  const pen = prepare(canvas, height, (x, y) => {
    const distance = (point) => Math.hypot(point.x - x, point.y - y);
    const nearest = points.reduce((a, b) => (a && distance(a) <= distance(b) ? a : b), null);
    if (!nearest || distance(nearest) > 25) return "";
    const [value, scenario, place] = nearest.dot;
    return `${value > 0 ? "+" : ""}${value.toFixed(2)} % ${place}\n${nearest.name}\n${state.scenarios[scenario]}`;
  });
  pen.textAlign = "center";
  if (!timelines.length) {
    pen.fillText(`Deviations appear once a scenario is solved on ${state.reference}.`, (left + right) / 2, 120);
    return;
  }
  const ends = (dots) => dots.reduce(([a, b], [value]) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  // Linear near zero and logarithmic far from it, so that wild values at few days do not flatten the rest.
  const squash = (value) => Math.asinh(value / 10);
  const [low, high] = ends([[-1], [1], ...timelines.flatMap((one) => one.dots)]).map((value) => 1.05 * squash(value));
  const [first, last] = ends(timelines.map((one) => [Math.log(one.days)]));
  const toX = (days) => left + 10 + (last > first ? (Math.log(days) - first) / (last - first) : 0.5) * (right - left - 20);
  const toY = (value) => bottom - ((squash(value) - low) / (high - low)) * (bottom - top);

  let used = [];
  const hasRoom = (at, room) => used.every((other) => Math.abs(other - at) > room) && used.push(at);
  for (const one of timelines) if (hasRoom(toX(one.days), 30)) pen.fillText(+one.days.toFixed(1), toX(one.days), bottom + 16);
  pen.fillText("Days modelled", (left + right) / 2, height - 4);
  pen.textAlign = "right";
  used = [];
  for (const value of [0, 10, 100, 1000, 50, 20, 5, 200, 500, 2, 1].flatMap((size) => [size, -size])) {
    const y = toY(value);
    if (y < top || y > bottom || !hasRoom(y, 18)) continue;
    pen.fillStyle = value ? "#e4e4e4" : "#1b1b1b";
    pen.fillRect(left, y, right - left, 1);
    pen.fillStyle = "#1b1b1b";
    pen.fillText(`${value} %`, left - 6, y + 4);
  }
  state.families.forEach((family, number) => {
    pen.fillStyle = familyColour(number);
    pen.globalAlpha = 0.18;
    pen.beginPath();
    for (const one of family.timelines) pen.lineTo(toX(one.days), toY(ends(one.dots)[1]));
    for (const one of [...family.timelines].reverse()) pen.lineTo(toX(one.days), toY(ends(one.dots)[0]));
    pen.fill();
    pen.globalAlpha = 0.6;
    for (const one of family.timelines) for (const dot of one.dots) {
      points.push({ x: toX(one.days), y: toY(dot[0]), name: one.name, dot });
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
    details.append(element("summary", `${failure.status}: ${failure.case}`), element("p", failure.message));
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
  if (!byId("quantity").length) byId("quantity").append(...state.quantities.map((name) => new Option(name.replace("_", " "), name)));
  byId("reference").textContent = `from ${state.reference}`;
  byId("families").replaceChildren(...state.families.map((family, number) => key(familyColour(number), family.name)));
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
