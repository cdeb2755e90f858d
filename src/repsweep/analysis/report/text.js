// The page's data, and helpers for words and elements. Users' text only ever goes into textContent, or through
// `literal` into Plotly.
"use strict";

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const TOTALS = DATA.quantities.filter((quantity) => !quantity.place);
const REGIONAL = DATA.quantities.filter((quantity) => quantity.place && !quantity.exact);

/** What the reader has chosen. */
const choice = {
  tolerance: DATA.tolerance,
  judged: new Set(TOTALS.filter((quantity) => quantity.judged && !quantity.exact)),
  hiddenFamilies: new Set(),
  /** The candidate whose regions are shown, or null to follow the answer. */
  inspected: null,
};

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Make a label that may break after each underscore, as codes such as TS_DHN_SEASONAL are long. */
function breakable(text) {
  const label = element("span");
  for (const part of text.split(/(?<=_)/)) label.append(part, element("wbr"));
  return label;
}

/** Escape text for Plotly, which reads tags in labels. */
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Join the lines of a hover label, and break long ones so that they fit a phone. */
function hoverText(...lines) {
  const broken = lines.filter(Boolean).flatMap((line) => line.match(/.{1,42}(?=\s|$)|\S+/g) ?? []);
  return broken.map((line) => literal(line.trim())).join("<br>");
}

/** Write a number to three digits, or whole if it has more. */
function plain(value, digits = 3) {
  if (value === null) return "";
  const options = Math.abs(value) >= 10 ** (digits - 1) ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", options).replace("-", "−");
}

/** Write an error in per cent, with its sign and without its unit. */
function signed(error) {
  const size = Math.abs(error), decimals = size < 1 ? 2 : size < 10 ? 1 : 0;
  if (size < 0.005) return "0";
  return (error < 0 ? "−" : "+") + size.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

const percent = (error) => `${signed(Math.abs(error)).replace("+", "")}\u00a0%`;
const tolerancePercent = () => 100 * choice.tolerance;
const toleranceText = () => `${plain(tolerancePercent(), 4)}\u00a0%`;
const listed = (parts) => new Intl.ListFormat("en-GB").format(parts);

/** The numbers of a family's candidates, from the shortest to the longest. */
const membersOf = (family) => [...DATA.candidates.keys()].filter((number) => DATA.candidates[number].family === family);

/** A candidate's error in the worst of the ticked quantities: its size in per cent, the quantity and the case. */
function worstError(number) {
  let worst = null;
  for (const quantity of choice.judged) {
    if (quantity.least[number] === null) continue;
    const end = -quantity.least[number] > quantity.greatest[number] ? "least" : "greatest";
    const size = Math.abs(quantity[end][number]);
    if (worst === null || size > worst.size) worst = { size, quantity, ...whereWorst(quantity, number, end) };
  }
  return worst;
}

function whereWorst(quantity, number, end) {
  if (!quantity.place) return { scenario: DATA.cases[quantity[`${end}_case`][number]] };
  const sizes = quantity.worst[number].map(Math.abs), place = sizes.indexOf(Math.max(...sizes));
  // The worst place may be among the small ones that were left out of the page.
  if (sizes[place] < 0.99 * Math.abs(quantity[end][number])) return {};
  return { scenario: DATA.cases[quantity.worst_case[number][place]], place: quantity.places[place] };
}
