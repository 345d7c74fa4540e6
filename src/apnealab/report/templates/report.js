"use strict";

const byText = new Intl.Collator("en", { numeric: true }).compare;
const LOWER_IS_BETTER = /loss|error|brier|wrong|width|^SD|parameters|multiply-adds|healthy|turned|false/i;

// A cell counts as the number that it starts with, as in "10,064" or "-0.02 (-0.05 to +0.01)".
function numberIn(text) {
  return text === "best" ? 0 : parseFloat(text.replaceAll(",", ""));
}

// "12 of 25" counts as its share, but for nights, which say how much a row rests on.
function valueIn(text, heading) {
  const [, whole] = text.match(/^[\d,]+ of ([\d,]+)/) ?? [];
  return whole && !heading.textContent.startsWith("nights") ? numberIn(text) / numberIn(whole) : numberIn(text);
}

// Cells without a number stay below those with one, in either direction.
function compareCells(first, second, heading, direction) {
  const [a, b] = [valueIn(first, heading), valueIn(second, heading)];
  if (Number.isNaN(a) !== Number.isNaN(b)) return Number.isNaN(a) ? 1 : -1;
  return direction * (Number.isNaN(a) ? byText(first, second) : a - b);
}

// A first click puts the best on top, and names in their order.
function firstDirection(heading, texts) {
  const isText = texts.every((text) => Number.isNaN(numberIn(text)));
  return isText || LOWER_IS_BETTER.test(heading.textContent) ? 1 : -1;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const textOf = (row) => row.cells[heading.cellIndex].textContent;
  const direction = { ascending: -1, descending: 1 }[heading.ariaSort] ?? firstDirection(heading, [...body.rows].map(textOf));
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = direction > 0 ? "ascending" : "descending";
  body.append(...[...body.rows].sort((a, b) => compareCells(textOf(a), textOf(b), heading, direction)));
}

for (const heading of document.querySelectorAll("th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sortBy(heading));
  heading.append(button);
}

function openSection(hash) {
  const folded = document.getElementById(hash.slice(1))?.closest("details");
  if (folded) folded.open = true;
}

// Back goes by a heading and not by pixels, since a link may have unfolded a section above it.
function keepPlace() {
  const passed = [...document.querySelectorAll("main [id]")].filter((part) => part.checkVisibility() && topOf(part) <= 0);
  history.replaceState(passed.length ? { id: passed.at(-1).id, top: topOf(passed.at(-1)) } : null, "");
}

const topOf = (part) => part.getBoundingClientRect().top;

for (const link of document.querySelectorAll("a[href^='#']")) {
  link.addEventListener("click", () => {
    keepPlace();
    openSection(link.hash);
  });
}
addEventListener("hashchange", () => {
  openSection(location.hash);
  if (history.state) scrollBy(0, topOf(document.getElementById(history.state.id)) - history.state.top);
});
openSection(location.hash);

// A print shows the whole appendix.
let closedBeforePrint = [];
addEventListener("beforeprint", () => {
  closedBeforePrint = [...document.querySelectorAll("main details:not([open])")];
  for (const section of closedBeforePrint) section.open = true;
});
addEventListener("afterprint", () => {
  for (const section of closedBeforePrint) section.open = false;
});

// On a phone the contents lie over the page until a link is chosen.
const contents = document.querySelector("nav details");
const wide = matchMedia("(min-width: 64rem)");
const fitContents = () => (contents.open = wide.matches);
contents.querySelector("ul").addEventListener("click", fitContents);
wide.addEventListener("change", fitContents);
fitContents();
