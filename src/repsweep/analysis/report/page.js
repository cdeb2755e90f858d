// The answer, the controls that change it, and the start of the page.

const SLIDER_PERCENTS = [0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 7.5, 10, 12.5, 15, 20, 25, 30, 40, 50];
const MOST_NAMED = 5;
/** A smaller ratio of two solve times is within their noise. */
const WORTHWHILE = 1.1;
const REDRAW_DELAY_MS = 120;

/**
 * Pick the fastest candidate that keeps some quantities under the tolerance, or else the one that comes closest.
 * This is the rule of `analysis.recommend`. Returns null if no candidate has an error in these quantities.
 */
function findAnswer(quantities) {
  const scored = DATA.fastest_first.filter((number) => DATA.candidates[number].advisable).flatMap((number) => {
    const greatest = (key) => Math.max(...[...quantities].map((quantity) => quantity[key][number] ?? -Infinity));
    const error = greatest("error"), steady = greatest("steady");
    const sum = [...quantities].reduce((total, quantity) => total + (quantity.error[number] ?? 0), 0);
    return error >= 0 ? [{ number, error, steady, sum, meets: steady < choice.tolerance }] : [];
  });
  const closestFirst = [...scored].sort((a, b) => a.steady - b.steady || a.sum - b.sum);
  return scored.find((one) => one.meets) ?? closestFirst[0] ?? null;
}

const currentAnswer = () => findAnswer(choice.judged) ?? { ...findAnswer([TOTALS[0]]), meets: false };

function judgedInWords() {
  const judged = DATA.quantities.filter((quantity) => choice.judged.has(quantity) && !quantity.exact);
  return judged.length <= MOST_NAMED ? listed(judged.map(({ words }) => words)) : `the ${judged.length} ticked quantities`;
}

function showAnswer() {
  const answer = currentAnswer(), candidate = DATA.candidates[answer.number];
  const goal = `${judgedInWords()} within ${toleranceText()} of ${DATA.reference} ${DATA.in_cases}`;
  const faster = candidate.speedup >= WORTHWHILE ? `${plain(candidate.speedup)} times faster` : "";
  byId("answer").className = `answer ${answer.meets ? "met" : "missed"}`;
  if (answer.meets) {
    const noGain = candidate.speedup === null ? "" : `but it is no faster than ${DATA.reference}`;
    byId("headline").replaceChildren(`Use ${candidate.title}`, element("span", faster || noGain));
    byId("verdict").textContent = `It is the fastest timeline that keeps ${goal}.`;
  } else {
    byId("headline").replaceChildren("No timeline is good enough", element("span", `The closest is ${candidate.title}`));
    byId("verdict").textContent = `None that was tried reliably keeps ${goal}.`;
  }
  const caveat = answer.meets ? candidate.caveat : answer.error < choice.tolerance ? DATA.lucky_dip : "";
  byId("speed").textContent = `${answer.meets ? candidate.speed : candidate.speed.replace(/^It /, "The closest ")} ${caveat}`;
  byId("regret").textContent = candidate.regret;
  byId("proof").textContent = `${candidate.proof} ${DATA.reference_proof}`.trim();
  byId("use").hidden = !answer.meets;
  byId("study-table").textContent = candidate.study;
  byId("errors-heading").textContent = answer.meets ? "What it gets wrong" : "What the closest gets wrong";
  showNextSteps(answer);
  showErrors(answer.number);
  showNeeded();
}

/** Say what to try if nothing is good enough, and what would do for the cost alone. */
function showNextSteps(answer) {
  const parts = [], forCost = findAnswer([TOTALS[0]]);
  if (!answer.meets) {
    const ideas = element("ul");
    ideas.append(...DATA.candidates[answer.number].to_try.map((idea) => element("li", idea)));
    parts.push(element("strong", "What to try"), ideas);
  }
  if (forCost.meets && choice.judged.size > 1 && (forCost.number !== answer.number || !answer.meets)) {
    const { title, speedup, regret } = DATA.candidates[forCost.number];
    const faster = speedup >= WORTHWHILE ? `, which is ${plain(speedup)} times faster` : "";
    parts.push(element("p", `If you need only the system cost and not the design, use ${title}${faster}. ${regret}`.trim()));
  }
  byId("next").replaceChildren(...parts);
}

const errorRows = new Map();

function makeErrorRows() {
  for (const quantity of DATA.quantities.filter((one) => !one.exact)) {
    const row = element("label", "", `error-row${quantity === REGIONAL[0] ? " first-regional" : ""}`);
    const box = Object.assign(element("input"), { type: "checkbox", name: quantity.name, checked: choice.judged.has(quantity) });
    box.onchange = () => {
      if (box.checked) choice.judged.add(quantity);
      else if (errorRowsTicked() > 0) choice.judged.delete(quantity);
      else box.checked = true; // The answer needs something to judge by.
      update();
    };
    const track = element("span", "", "track");
    track.append(element("i"));
    row.append(box, breakable(quantity.title), track, element("output"));
    errorRows.set(quantity, row);
  }
  byId("errors").append(...errorRows.values());
  const exact = TOTALS.filter((quantity) => quantity.exact && quantity.built).map(({ words }) => words);
  const unbuilt = TOTALS.filter((quantity) => !quantity.built).map(({ words }) => words);
  byId("left-out").append(
    TOTALS.some((quantity) => !quantity.judged && !quantity.exact) ? "Totals with a tiny share of the cost start unticked. " : "",
    exact.length ? `Every timeline gets ${listed(exact)} right. ` : "",
    unbuilt.length ? `Zero in every case: ${listed(unbuilt)}.` : "",
  );
}

const errorRowsTicked = () => byId("errors").querySelectorAll(":checked").length;

function showErrors(number) {
  const along = (error) => Math.min(Math.max(50 + (50 * error) / (3 * tolerancePercent()), 0), 100);
  for (const [quantity, row] of errorRows) {
    const least = quantity.least[number], greatest = quantity.greatest[number], bar = row.querySelector("i");
    const ends = least === null ? [] : [...new Set([signed(least), signed(greatest)])];
    row.querySelector("output").textContent = ends.length ? `${ends.join(" to ")}\u00a0%` : "none counts";
    row.classList.toggle("beyond", Math.max(-least, greatest) >= tolerancePercent());
    bar.hidden = least === null;
    Object.assign(bar.style, { left: `${along(least)}%`, width: `${along(greatest) - along(least)}%` });
  }
}

/** Fill the table of the shortest timeline that each family needs for each quantity. */
function showNeeded() {
  const head = element("thead"), headings = element("tr");
  headings.append(element("th"), ...DATA.families.map((family) => element("th", family.title)));
  head.append(headings);
  const rows = [...errorRows.keys()].map((quantity) => {
    const row = element("tr");
    row.append(element("td", quantity.title), ...DATA.families.map((_, family) => neededCell(quantity, family)));
    return row;
  });
  byId("needed-table").replaceChildren(head, ...rows);
  byId("needed-heading").textContent = `What each method needs to stay within ${toleranceText()}`;
}

function neededCell(quantity, family) {
  const tried = membersOf(family).filter((number) => DATA.candidates[number].complete && quantity.least[number] !== null);
  if (!tried.length) return element("td", "no results", "quiet");
  const enough = tried.find((number) => quantity.steady[number] < choice.tolerance);
  if (enough === undefined) return element("td", `over ${DATA.candidates[tried.at(-1)].size}`, "quiet");
  const cell = element("td");
  cell.append(element("strong", DATA.candidates[enough].size), ` (${DATA.candidates[enough].time})`);
  return cell;
}

function drawCharts() {
  if (!window.Plotly) return;
  const answer = currentAnswer();
  drawLegends();
  drawTradeOff(answer);
  drawTotals();
  drawRegions(answer);
  drawCostsOfError();
}

let redraw;

/** Show the answer at once, and the charts when the reader has stopped moving a control. */
function update() {
  showAnswer();
  clearTimeout(redraw);
  redraw = setTimeout(drawCharts, REDRAW_DELAY_MS);
}

function moveSlider() {
  const distances = SLIDER_PERCENTS.map((value) => Math.abs(Math.log(value / tolerancePercent())));
  byId("slider").value = distances.indexOf(Math.min(...distances));
}

function connectControls() {
  const field = byId("tolerance"), slider = byId("slider"), timeline = byId("timeline");
  field.value = Number(tolerancePercent().toPrecision(10));
  slider.max = SLIDER_PERCENTS.length - 1;
  moveSlider();
  field.oninput = () => {
    if (!field.value || !field.checkValidity()) return;
    choice.tolerance = field.valueAsNumber / 100;
    moveSlider();
    update();
  };
  slider.oninput = () => {
    field.value = SLIDER_PERCENTS[slider.value];
    field.oninput();
  };
  timeline.append(...DATA.families.map((family, number) => {
    const group = Object.assign(element("optgroup"), { label: family.title });
    group.append(...membersOf(number).map((member) => new Option(DATA.candidates[member].title, member)));
    return group;
  }));
  timeline.onchange = () => {
    choice.inspected = Number(timeline.value);
    drawRegions(currentAnswer());
  };

  let width = document.body.clientWidth;
  addEventListener("resize", () => {
    // A phone's height changes as it scrolls.
    if (document.body.clientWidth !== width) update();
    width = document.body.clientWidth;
  });
  for (const event of ["beforeprint", "afterprint"]) {
    addEventListener(event, () => {
      document.documentElement.classList.toggle("printing", event === "beforeprint");
      drawCharts();
      while (waitingCharts.size) drawNextChart();
    });
  }
}

/** Unpack Plotly and run it. The page's security policy admits it by its digest. */
async function loadPlotly() {
  const text = atob(byId("plotly").textContent), bytes = new Uint8Array(text.length);
  for (let position = 0; position < text.length; position++) bytes[position] = text.charCodeAt(position);
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  document.head.append(element("script", await new Response(unpacked).text()));
}

makeErrorRows();
connectControls();
showAnswer();
byId("plain-answer").hidden = true;
byId("answer").hidden = byId("needed").hidden = false;
loadPlotly().then(() => {
  byId("charts").hidden = false;
  drawCharts();
});
