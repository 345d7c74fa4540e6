// Going to a desaturation: by the sorted list, the button for the deepest, or the keys.

const AROUND_DESATURATION_S = 6 * MINUTE_S;
const ORDERS = {
  time: (one, other) => one.startS - other.startS,
  depth: (one, other) => other.depth - one.depth || one.nadir - other.nadir,
  nadir: (one, other) => one.nadir - other.nadir || other.depth - one.depth,
  length: (one, other) => other.lengthS - one.lengthS,
};

const dips = night.desaturations.map(dipOf);
const list = document.querySelector("#desaturations ol");
let currentDip = null;

function dipOf(desaturation) {
  const [startS, lengthS, depth, nadir] = desaturation;
  const label = desaturationLabel(values, desaturation);
  return { startS, lengthS, depth, nadir, label, nadirS: lowestMoment(values, desaturation), button: null };
}

function sortedDips(order) {
  return [...dips].sort(ORDERS[order]);
}

function goTo(dip) {
  if (!dip) return;
  currentDip = dip;
  markCurrentDip();
  showAround(dip.nadirS, AROUND_DESATURATION_S);
  putCursor(dip.nadirS);
  scrollToChart();
}

// The list is one stop for Tab: at the current dip, or else at the first.
function markCurrentDip() {
  for (const button of list.querySelectorAll("[tabindex='0']")) {
    button.tabIndex = -1;
    button.removeAttribute("aria-current");
  }
  currentDip?.button?.setAttribute("aria-current", "true");
  (currentDip?.button ?? list.querySelector("button"))?.setAttribute("tabindex", 0);
  if (currentDip?.button) scrollListTo(currentDip.button);
}

// Only the list moves: scrollIntoView would also take the page away from the chart.
function scrollListTo(button) {
  const [box, row] = [list, button].map((one) => one.getBoundingClientRect());
  if (row.top < box.top || row.bottom > box.bottom) list.scrollTop += row.top - box.top - (box.height - row.height) / 2;
}

function listItem(dip) {
  dip.button = element("button", { textContent: dip.label, tabIndex: -1, onclick: () => goTo(dip) });
  const item = element("li");
  item.append(dip.button);
  return item;
}

function fillList() {
  list.replaceChildren(...sortedDips(byId("order").value).map(listItem));
  list.scrollTop = 0;
  markCurrentDip();
}

function sortList() {
  currentDip = null;
  fillList();
}

// The list is filled only once it is opened, since a week can have thousands. A closed list cannot scroll.
function showList() {
  if (list.childElementCount === 0) fillList();
  else markCurrentDip();
}

function goToItem(item) {
  item?.firstChild.focus();
  item?.firstChild.click();
}

function listenToDips() {
  const goToDeepest = () => goTo(sortedDips("depth")[0]);
  const dipKeys = {
    d: goToDeepest,
    n: () => goTo(dips.find(({ nadirS }) => nadirS > (cursorS ?? view.startS))),
    p: () => goTo(dips.findLast(({ nadirS }) => nadirS < (cursorS ?? view.startS + view.lengthS))),
  };
  const listKeys = {
    arrowdown: ({ target }) => goToItem(target.parentElement.nextElementSibling),
    arrowup: ({ target }) => goToItem(target.parentElement.previousElementSibling),
    home: () => goToItem(list.firstElementChild),
    end: () => goToItem(list.lastElementChild),
  };
  chart.closest("section").addEventListener("keydown", onKeys(dipKeys));
  list.addEventListener("keydown", onKeys(listKeys));
  byId("deepest").addEventListener("click", goToDeepest);
  byId("order").addEventListener("change", sortList);
  byId("desaturations").addEventListener("toggle", showList);
}

if (dips.length > 0) listenToDips();
