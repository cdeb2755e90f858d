// The charts of error against solve time, of each total, and of what the error costs.

const INK = "#1b1b1b", GRID = "#eceef1", TOLERANCE_BAND = "rgba(90, 100, 115, 0.14)";
const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "triangle-left", "cross"];
const GLYPHS = ["●", "■", "▲", "◆", "▼", "◀", "✚"];
const DASHES = ["solid", "6px,3px", "2px,2px", "7px,2px,2px,2px"];
const MOST_MARKED = 30;
const MOST_ROWS = 10;
const LEAST_PERCENT = 0.01;

const cycle = (list, number) => list[number % list.length];
const axis = (options) => ({ gridcolor: GRID, zeroline: false, automargin: true, ...options });
const labelsAcross = (chart) => (chart.clientWidth - 60) / 52;
const axisTitle = (text) => ({ text: literal(text), standoff: 6 });
const across = (y0, y1, style) => ({ xref: "paper", x0: 0, x1: 1, y0, y1, layer: "below", ...style });
const upright = (x, line) => ({ type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, layer: "below", line });

/** Add a figure to a grid, once, and return the element to draw in. */
function figureIn(grid, number, title, subtitle = "") {
  if (!byId(grid).children[number]) {
    const figure = element("figure");
    figure.append(element("figcaption"), element("div"));
    byId(grid).append(figure);
  }
  const [caption, chart] = byId(grid).children[number].children;
  caption.replaceChildren(title, element("small", subtitle));
  return chart;
}

/** Charts are drawn one at a time, so that the page stays responsive. */
const waitingCharts = new Map();

function draw(chart, traces, layout) {
  const shared = {
    width: chart.clientWidth,
    height: 260,
    margin: { l: 44, r: 10, t: 8, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { align: "left", bgcolor: "#fff", font: { color: INK } },
    // On a phone, a finger on a chart must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  chart.style.height = `${layout.height ?? shared.height}px`;
  if (!waitingCharts.size) setTimeout(drawWaitingCharts);
  waitingCharts.set(chart, { traces, layout: { ...shared, ...layout } });
  byId("charts").setAttribute("aria-busy", true);
}

function drawNextChart() {
  const [[chart, { traces, layout }]] = waitingCharts;
  waitingCharts.delete(chart);
  Plotly.react(chart, traces, layout, { displayModeBar: false });
}

function drawWaitingCharts() {
  if (waitingCharts.size) drawNextChart();
  if (waitingCharts.size) setTimeout(drawWaitingCharts);
  else byId("charts").setAttribute("aria-busy", false);
}

function drawLegends() {
  for (const legend of document.querySelectorAll(".legend")) {
    legend.replaceChildren(...DATA.families.map((family, number) => {
      const button = element("button", family.title);
      button.insertAdjacentHTML("afterbegin", legendKey(family));
      button.setAttribute("aria-pressed", !choice.hiddenFamilies.has(number));
      button.onclick = () => {
        if (!choice.hiddenFamilies.delete(number)) choice.hiddenFamilies.add(number);
        drawCharts();
      };
      return button;
    }));
  }
}

function legendKey({ colour, marker, dash }) {
  const pattern = dash % DASHES.length ? cycle(DASHES, dash) : "none";
  return `<svg width="34" height="14" aria-hidden="true"><path d="M0 7H34" stroke="${colour}" stroke-width="2" stroke-dasharray="${pattern}"/>
    <text x="17" y="11" text-anchor="middle" font-size="12" fill="${colour}">${cycle(GLYPHS, marker)}</text></svg>`;
}

/** Call `traces(family, members)` for each family that is shown, with those of its candidates that pass a test. */
function forFamilies(hasValue, traces) {
  return DATA.families.flatMap((family, number) => {
    const members = membersOf(number).filter(hasValue);
    return choice.hiddenFamilies.has(number) || !members.length ? [] : traces(family, members);
  });
}

function familyLine(family, count) {
  return {
    mode: count > MOST_MARKED ? "lines" : "lines+markers",
    line: { color: family.colour, width: 1.8, dash: cycle(DASHES, family.dash) },
    marker: { color: family.colour, symbol: cycle(SYMBOLS, family.marker), size: 7 },
    hoverinfo: "text",
  };
}

/** A logarithmic axis with plain numbers, and no more of them than `room`. */
function logAxis(values, title, room, suffix = "") {
  const known = values.filter((value) => value > 0);
  const low = Math.log10(Math.min(...known)) - 0.1, high = Math.log10(Math.max(...known)) + 0.1;
  const multiples = [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]].find((some) => some.length * (high - low) <= room) ?? [1];
  const ticks = [];
  for (let power = Math.floor(low); power <= high; power++) ticks.push(...multiples.map((multiple) => multiple * 10 ** power));
  const ticktext = ticks.map((tick) => plain(tick) + suffix);
  return axis({ type: "log", range: [low, high], tickvals: ticks, ticktext, tickangle: 0, title: axisTitle(title) });
}

function drawTradeOff(answer) {
  const errors = DATA.candidates.map((_, number) => worstError(number));
  const heightOf = (number) => Math.max(errors[number].size, LEAST_PERCENT);
  const describe = (number) => {
    const candidate = DATA.candidates[number], { size, quantity, place, scenario } = errors[number];
    const worst = `${percent(size)} in ${quantity.words}${place ? `: ${place}` : ""}`;
    return hoverText(candidate.title, `${plain(candidate.steps)} time steps, ${candidate.time}`, worst, scenario,
      candidate.complete ? "" : "Some scenarios have no result.");
  };
  const charts = [
    { title: "By solve time", key: "seconds", label: "Mean solve time of a scenario", suffix: " s", full: DATA.reference_seconds },
    { title: "By size", key: "steps", label: "Time steps", suffix: "", full: DATA.reference_steps },
  ];
  const holders = charts.map(({ title }, position) => figureIn("trade-off", position, title));
  charts.forEach(({ key, label, suffix, full }, position) => {
    const xOf = (number) => DATA.candidates[number][key];
    const traces = forFamilies((number) => errors[number] && xOf(number) > 0, (family, members) => {
      members.sort((a, b) => xOf(a) - xOf(b));
      return [{ ...familyLine(family, members.length), x: members.map(xOf), y: members.map(heightOf), hovertext: members.map(describe) }];
    });
    const xaxis = logAxis([...traces.flatMap((trace) => trace.x), full], label, labelsAcross(holders[position]), suffix);
    const yaxis = logAxis([...traces.flatMap((trace) => trace.y), tolerancePercent()], "Worst error", 8, " %");
    yaxis.range[0] -= 0.07 * (yaxis.range[1] - yaxis.range[0]); // Room for the band's label, under all points.
    if (answer.meets && !choice.hiddenFamilies.has(DATA.candidates[answer.number].family)) {
      const ring = { size: 19, symbol: "circle-open", color: INK, line: { width: 2 } };
      traces.push({ mode: "markers", marker: ring, x: [xOf(answer.number)], y: [heightOf(answer.number)], hoverinfo: "skip" });
    }
    const note = { showarrow: false, font: { size: 11, color: "#565d66" } };
    const shapes = [across(10 ** yaxis.range[0] / 10, tolerancePercent(), { type: "rect", fillcolor: TOLERANCE_BAND, line: { width: 0 } })];
    const annotations = [{ ...note, text: `within ${toleranceText()}`, xref: "paper", x: 0, xanchor: "left", yref: "paper", y: 0, yanchor: "bottom" }];
    if (full > 0) {
      shapes.push(upright(full, { color: "#565d66", width: 1.2, dash: "dot" }));
      annotations.push({ ...note, text: literal(DATA.reference), x: Math.log10(full), xanchor: "right", yref: "paper", y: 1, yanchor: "bottom" });
    }
    draw(holders[position], traces, { xaxis, yaxis, shapes, annotations, height: 340, margin: { l: 56, r: 16, t: 22, b: 44 } });
  });
}

/**
 * A y axis that is linear within `unit` of zero and logarithmic far from it, so that wild errors of the shortest
 * timelines do not flatten the rest. Returns the axis, and the function that places a value on it.
 */
function squeezedAxis(values, unit, write) {
  const place = (value) => Math.asinh(value / unit);
  const ends = [Math.min(...values), Math.max(...values)].map(place), span = ends[1] - ends[0] || 1;
  const ticks = [0];
  for (const multiple of [1, 5, 2]) {
    for (let power = 12; power >= -3; power--) {
      for (const tick of [multiple * 10 ** power, -multiple * 10 ** power]) {
        if (ticks.every((other) => Math.abs(place(other) - place(tick)) > span / 11)) ticks.push(tick);
      }
    }
  }
  const range = [ends[0] - 0.05 * span, ends[1] + 0.05 * span];
  return [axis({ range, tickvals: ticks.map(place), ticktext: ticks.map(write), zeroline: true, zerolinecolor: "#777" }), place];
}

/** A candidate's values of one quantity: in every scenario or, in a large run, in the two at the ends. */
function scenarioDots(quantity, number) {
  const ends = ["least", "greatest"].map((end) => [quantity[`${end}_case`][number], quantity[end][number]]);
  const cases = quantity.all ? [...quantity.all[number].entries()] : ends;
  return cases.filter(([, value]) => value !== null).map(([scenario, value]) => ({ number, scenario, value }));
}

const describeDot = (dot, write) => hoverText(write(dot.value), DATA.candidates[dot.number].title, DATA.cases[dot.scenario]);

/** Draw each family's median, range and scenarios of one quantity, over the number of steps. */
function spreadTraces(quantity, place, write) {
  const stepsOf = (number) => DATA.candidates[number].steps;
  return forFamilies((number) => quantity.median[number] !== null, (family, members) => {
    const dots = members.flatMap((number) => scenarioDots(quantity, number));
    const x = members.map(stepsOf), heights = (values) => members.map((number) => place(values[number]));
    const range = {
      x: [...x, ...[...x].reverse()],
      y: [...heights(quantity.greatest), ...heights(quantity.least).reverse()],
      mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: `${family.colour}22`, hoverinfo: "skip",
    };
    const scenarios = {
      x: dots.map((dot) => stepsOf(dot.number)),
      y: dots.map((dot) => place(dot.value)),
      hovertext: dots.map((dot) => describeDot(dot, write)),
      mode: "markers", marker: { color: family.colour, size: members.length > MOST_MARKED ? 2 : 4, opacity: 0.55 }, hoverinfo: "text",
    };
    const median = {
      ...familyLine(family, members.length), x, y: heights(quantity.median),
      hovertext: members.map((number) => hoverText(write(quantity.median[number]), DATA.candidates[number].title, "median of the scenarios")),
    };
    // With one scenario, its own label says more than the median's.
    return [range, scenarios, DATA.cases.length > 1 ? median : { ...median, hoverinfo: "skip" }];
  });
}

const shownValues = (quantity) =>
  forFamilies((number) => quantity.median[number] !== null, (_, members) => members.flatMap((n) => [quantity.least[n], quantity.greatest[n]]));

function stepsAxis(chart, traces) {
  const steps = traces.flatMap((trace) => trace.x);
  return logAxis(steps.length ? steps : [DATA.reference_steps], "Time steps", labelsAcross(chart));
}

function drawTotals() {
  const tolerance = tolerancePercent(), drawn = TOTALS.filter((quantity) => !quantity.exact);
  const holders = drawn.map((quantity, position) => figureIn("totals", position, quantity.title));
  drawn.forEach((quantity, position) => {
    const tick = (value) => `${value > 0 ? "+" : ""}${plain(value)} %`;
    // Errors far within the tolerance get a closer look.
    const values = shownValues(quantity), reach = Math.min(tolerance, Math.max(0.1, ...values.map((value) => 1.3 * Math.abs(value))));
    const [yaxis, place] = squeezedAxis([...values, -reach, reach], tolerance, tick);
    const traces = spreadTraces(quantity, place, (value) => `${signed(value)} %`);
    const shapes = [across(place(-tolerance), place(tolerance), { type: "rect", fillcolor: TOLERANCE_BAND, line: { width: 0 } })];
    if (quantity.band) {
      shapes.push(across(...quantity.band.ends.map(place), { type: "rect", fillcolor: "rgba(240, 228, 66, 0.3)", line: { width: 0 } }));
      byId("band-note").textContent = ` Yellow: ${quantity.band.words}.`;
    }
    draw(holders[position], traces, { xaxis: stepsAxis(holders[position], traces), yaxis, shapes });
  });
}

function drawCostsOfError() {
  byId("costs").hidden = !DATA.costs_of_error.length;
  const holders = DATA.costs_of_error.map(({ title, unit }, position) => figureIn("cost-charts", position, unit === "%" ? title : `${title} (${unit})`));
  DATA.costs_of_error.forEach((quantity, position) => {
    const tick = (value) => plain(value) + (quantity.unit === "%" ? " %" : ""), write = (value) => `${plain(value)} ${quantity.unit}`;
    const operated = forFamilies((number) => quantity.median[number] !== null, (_, members) => members);
    if (operated.length <= MOST_ROWS) return drawRows(holders[position], quantity, operated, write);
    const values = [...shownValues(quantity), 0, 1];
    const [yaxis, place] = squeezedAxis(values, Math.max(...values) / 20, tick);
    const traces = spreadTraces(quantity, place, write);
    draw(holders[position], traces, { xaxis: stepsAxis(holders[position], traces), yaxis });
  });
}

/** Draw a row for each of a few candidates, with a dot for each scenario. */
function drawRows(chart, quantity, numbers, write) {
  const traces = numbers.map((number, row) => {
    const dots = scenarioDots(quantity, number).sort((a, b) => a.value - b.value);
    const look = familyLine(DATA.families[DATA.candidates[number].family], 1);
    return { ...look, x: dots.map((dot) => dot.value), y: dots.map(() => row), hovertext: dots.map((dot) => describeDot(dot, write)) };
  });
  const names = numbers.map((number) => literal(DATA.candidates[number].title).replace(" (", "<br>("));
  draw(chart, traces, {
    height: 40 * numbers.length + 56,
    xaxis: axis({ rangemode: "tozero", ticksuffix: quantity.unit === "%" ? " %" : "", tickformat: ",~r", nticks: 5, zeroline: true }),
    yaxis: axis({ tickvals: [...numbers.keys()], ticktext: names, range: [numbers.length - 0.5, -0.5] }),
  });
}
