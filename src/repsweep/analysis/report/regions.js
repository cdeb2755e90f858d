// The heat maps and maps of the error by region.

/** ColorBrewer's purple to orange, which colour-blind readers can tell apart. The middle one is within the tolerance. */
const ERROR_COLOURS = ["#542788", "#b2abd2", "#d8daeb", "#f1f1ee", "#fee0b6", "#f1a340", "#b35806"];
/** Where the colour changes, in tolerances. */
const ERROR_STEPS = [1, 2.5, 5];

function errorClass(error) {
  const passed = ERROR_STEPS.filter((step) => Math.abs(error) >= step * tolerancePercent()).length;
  return ERROR_STEPS.length + Math.sign(error) * passed;
}

function drawErrorScale() {
  const [near, middle, far] = ERROR_STEPS.map((step) => plain(step * tolerancePercent()));
  const labels = [
    `below −${far} %`, `−${far} to −${middle} %`, `−${middle} to −${near} %`,
    `within ${near} %`,
    `+${near} to +${middle} %`, `+${middle} to +${far} %`, `above +${far} %`,
  ];
  byId("error-scale").replaceChildren(...labels.map((label, number) => {
    const key = element("span", label);
    key.prepend(element("i"));
    key.firstChild.style.background = ERROR_COLOURS[number];
    return key;
  }));
}

function describePlace(quantity, number, place) {
  const error = quantity.worst[number][place], reference = quantity.reference_value[number][place];
  if (error === null) return "";
  const value = reference + (Math.abs(reference) * error) / 100;
  return hoverText(
    `${quantity.places[place]}: ${signed(error)} %`,
    `${plain(value, 2)} against ${plain(reference, 2)} ${quantity.unit}`,
    DATA.candidates[number].title,
    DATA.cases[quantity.worst_case[number][place]],
  );
}

function whichPlaces(quantity) {
  const some = quantity.n_places > quantity.places.length && `the largest ${quantity.places.length} of ${quantity.n_places}`;
  return [quantity.rule && `where ${quantity.rule}`, some].filter(Boolean);
}

/** Rows are regions, and columns are the timelines of one family. A frame marks the chosen one. */
function drawHeatMap(chart, quantity, chosen) {
  const family = DATA.candidates[chosen].family;
  const members = membersOf(family), places = [...quantity.places.keys()];
  const byCell = (value) => places.map((place) => members.map((number) => value(quantity.worst[number][place], number, place)));
  const rowHeight = Math.min(Math.max(520 / places.length, 13), 24), columnWidth = (chart.clientWidth - 70) / members.length;
  const count = ERROR_COLOURS.length;
  const cells = {
    type: "heatmap",
    z: byCell((error) => (error === null ? null : errorClass(error))),
    zmin: -0.5, zmax: count - 0.5, showscale: false, xgap: columnWidth > 8 ? 1 : 0, ygap: 1,
    colorscale: ERROR_COLOURS.flatMap((colour, number) => [[number / count, colour], [(number + 1) / count, colour]]),
    hovertext: byCell((_, number, place) => describePlace(quantity, number, place)), hoverinfo: "text", hoverongaps: false,
  };
  if (columnWidth >= 26) {
    const text = byCell((error) => (error === null ? "" : signed(Math.round(error)).replace(/\.0+$/, "")));
    Object.assign(cells, { text, texttemplate: "%{text}", textfont: { size: 10 } });
  }
  const every = Math.ceil(46 / columnWidth), labelled = [...members.keys()].filter((column) => column % every === 0);
  const column = members.indexOf(chosen), shortened = (name) => (name.length > 18 ? `${name.slice(0, 17)}…` : name);
  draw(chart, [cells], {
    height: places.length * rowHeight + 56,
    xaxis: axis({
      tickvals: labelled, ticktext: labelled.map((column) => plain(DATA.candidates[members[column]].steps)), tickangle: 0, ticks: "",
      showgrid: false, title: axisTitle("Time steps"),
    }),
    yaxis: axis({
      tickvals: places, ticktext: quantity.places.map((name) => literal(shortened(name))), ticks: "", tickfont: { size: 11 },
      showgrid: false, range: [places.length - 0.5, -0.5],
    }),
    shapes: [{ type: "rect", x0: column - 0.5, x1: column + 0.5, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1.5 } }],
  });
}

function drawMap(chart, quantity, chosen) {
  const { regions, points, bounds, outlines } = DATA.map, errors = quantity.worst[chosen];
  const pointOf = (place) => points[regions.indexOf(quantity.places[place])];
  const places = [...quantity.places.keys()].filter((place) => errors[place] !== null && pointOf(place));
  const largest = Math.max(...quantity.sizes), diameter = Math.max(38 - regions.length / 4, 18);
  const circles = {
    x: places.map((place) => pointOf(place)[0]),
    y: places.map((place) => pointOf(place)[1]),
    mode: "markers",
    marker: {
      size: places.map((place) => Math.max(diameter * Math.sqrt(quantity.sizes[place] / largest), 7)),
      color: places.map((place) => ERROR_COLOURS[errorClass(errors[place])]),
      opacity: 1, line: { color: INK, width: 1 },
    },
    hovertext: places.map((place) => describePlace(quantity, chosen, place)), hoverinfo: "text",
  };
  const coasts = outlines ? [{ x: outlines[0], y: outlines[1], mode: "lines", line: { color: "#aab2bc", width: 0.8 }, hoverinfo: "skip" }] : [];
  // A degree of longitude shrinks with the cosine of the latitude.
  const stretch = outlines ? 1 / Math.cos(((bounds[0][1] + bounds[1][1]) / 2) * (Math.PI / 180)) : 1;
  const bare = { showticklabels: false, ticks: "", showgrid: false, zeroline: false, showline: true, mirror: true, linecolor: "#dde1e6" };
  draw(chart, [...coasts, circles], {
    height: Math.min(chart.clientWidth, 320),
    margin: { l: 1, r: 1, t: 4, b: 4 },
    xaxis: { ...bare, range: [bounds[0][0], bounds[1][0]] },
    yaxis: { ...bare, range: [bounds[0][1], bounds[1][1]], scaleanchor: "x", scaleratio: stretch },
  });
}

function drawRegions(answer) {
  byId("regions").hidden = !REGIONAL.length;
  const chosen = choice.inspected ?? answer.number;
  byId("timeline").value = chosen;
  drawErrorScale();
  const mapped = DATA.map ? REGIONAL.filter((quantity) => quantity.place === "region") : [];
  byId("map-note").hidden = !mapped.length;
  mapped.forEach((quantity, position) => drawMap(figureIn("maps", position, quantity.title, DATA.candidates[chosen].title), quantity, chosen));
  const family = DATA.families[DATA.candidates[chosen].family].title;
  REGIONAL.forEach((quantity, position) => {
    const subtitle = [family, ...whichPlaces(quantity)].join(", ");
    drawHeatMap(figureIn("heat-maps", position, `${quantity.title} (%)`, subtitle), quantity, chosen);
  });
}
