// An address that ends in #from-600-for-1200 shows those seconds of the night. This follows the page's own scripts.

function showStretch() {
  const [, startS, lengthS] = location.hash.match(/^#from-(\d+)-for-(\d+)$/) ?? [];
  if (!startS) return;
  show(Number(startS), Number(lengthS));
  scrollToChart();
}

window.addEventListener("hashchange", showStretch);
showStretch();
