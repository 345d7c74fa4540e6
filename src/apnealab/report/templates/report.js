"use strict";

const byText = new Intl.Collator("en", { numeric: true }).compare;
const LOWER_IS_BETTER = /loss|error|brier|wrong|width|^SD|parameters|multiply-adds|healthy|turned|false/i;

// A cell counts as the number that it starts with, as in "10,064" or "-0.02 (-0.05 to +0.01)".
function numberIn(text) {
  return text === "best" ? 0 : parseFloat(text.replaceAll(",", ""));
}

// Cells without a number stay below those with one, in either direction.
function compareCells(first, second, direction) {
  const [a, b] = [numberIn(first), numberIn(second)];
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
  body.append(...[...body.rows].sort((a, b) => compareCells(textOf(a), textOf(b), direction)));
}

for (const heading of document.querySelectorAll("th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sortBy(heading));
  heading.append(button);
}

function openSection(hash) {
  const section = document.getElementById(hash.slice(1));
  const folded = section?.closest("details");
  if (folded) folded.open = true;
  if (section?.id === "contents") section.querySelector("details").open = true;
}

for (const link of document.querySelectorAll("a[href^='#']")) link.addEventListener("click", () => openSection(link.hash));
addEventListener("hashchange", () => openSection(location.hash));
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

// On a phone the open list would fill the first screen.
document.querySelector("nav details").open = matchMedia("(min-width: 64rem)").matches;
