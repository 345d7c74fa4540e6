// Drawing a view, {startS, lengthS}, into a copy of the chart that chart.py made.

const WIDTH = 1000;
const HEIGHT = 100;
const THINNEST_BAR = 0.6;
const NO_READING = -32768;
const TICK_ROOM_PX = 62;
const EDGE_ROOM_PX = 14;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const shareOf = (view, atS) => (atS - view.startS) / view.lengthS;
const xOf = (view, atS) => (WIDTH * shareOf(view, atS)).toFixed(2);
const percent = (share) => `${100 * share}%`;

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

async function unpackTrace() {
  const bytes = Uint8Array.from(atob(night.trace.packed), (letter) => letter.charCodeAt(0));
  const inflated = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  const levels = new Int16Array(await new Response(inflated).arrayBuffer());
  for (let at = 1; at < levels.length; at++) levels[at] += levels[at - 1];
  return Float32Array.from(levels, (level) => (level === NO_READING ? NaN : level * night.axis.resolution));
}

// The places of the lowest and the highest reading, in their order. None if all is a gap.
function extremes(values, start, end) {
  let lowest = -1;
  let highest = -1;
  for (let at = start; at < end; at++) {
    if (Number.isNaN(values[at])) continue;
    if (lowest < 0 || values[at] < values[lowest]) lowest = at;
    if (highest < 0 || values[at] > values[highest]) highest = at;
  }
  if (lowest === highest) return lowest < 0 ? [] : [lowest];
  return [Math.min(lowest, highest), Math.max(lowest, highest)];
}

function yOf(value) {
  const { low, high } = night.axis;
  return (HEIGHT * clamp((high - value) / (high - low), 0, 1)).toFixed(2);
}

// Each pixel keeps its extremes, so that no dip vanishes.
function tracePath(values, view, pixels) {
  const { rate } = night.trace;
  const size = Math.max(Math.floor((view.lengthS * rate) / pixels), 1);
  const first = Math.max(Math.floor((view.startS * rate) / size) - 1, 0) * size;
  const end = Math.min((view.startS + view.lengthS) * rate + size, values.length);
  let path = "";
  let afterGap = true;
  for (let start = first; start < end; start += size) {
    const places = extremes(values, start, Math.min(start + size, values.length));
    if (places.length === 0) afterGap = true;
    for (const at of places) {
      const point = `${xOf(view, (at + 0.5) / rate)},${yOf(values[at])}`;
      path += afterGap ? `M${point}h0` : `L${point}`;
      afterGap = false;
    }
  }
  return path;
}

function bar(view, startS, lengthS, height) {
  const width = Math.max((WIDTH * lengthS) / view.lengthS, THINNEST_BAR).toFixed(2);
  return `M${xOf(view, startS)},${HEIGHT}v${-HEIGHT * height}h${width}V${HEIGHT}z`;
}

function inView(spans, view) {
  return spans.filter(([startS, lengthS]) => startS + lengthS > view.startS && startS < view.startS + view.lengthS);
}

function spanAt(spans, atS) {
  return spans.find(([startS, lengthS]) => startS <= atS && atS < startS + lengthS);
}

function barsPath(spans, view) {
  return inView(spans, view).map(([startS, lengthS]) => bar(view, startS, lengthS, 1)).join("");
}

function hypnogramPath(view) {
  let path = "";
  let previousEndS = null;
  for (const [startS, lengthS, stage] of inView(night.stages, view)) {
    const { depth } = night.stageRows[stage];
    path += startS === previousEndS ? `V${depth}` : `M${xOf(view, startS)},${depth}`;
    previousEndS = startS + lengthS;
    path += `H${xOf(view, previousEndS)}`;
  }
  return path;
}

function probabilityPath(view) {
  const first = Math.floor(view.startS / MINUTE_S);
  const shown = night.probabilities.slice(first, Math.ceil((view.startS + view.lengthS) / MINUTE_S));
  return shown.map((value, at) => bar(view, (first + at) * MINUTE_S, MINUTE_S, value ?? 0)).join("");
}

function tickElement(view, { atS, label }) {
  const tick = element("span", { textContent: label });
  tick.style.left = percent(shareOf(view, atS));
  return tick;
}

function drawChart(chart, values, view) {
  const pixels = chart.clientWidth || WIDTH;
  const paths = {
    trace: tracePath(values, view, pixels * devicePixelRatio),
    probability: probabilityPath(view),
    desaturation: barsPath(night.desaturations, view),
    apnea: barsPath(night.spans.apnea, view),
    unscorable: barsPath(night.spans.unscorable, view),
    hypnogram: hypnogramPath(view),
  };
  for (const [kind, spans] of Object.entries(night.compared ?? {})) paths[kind] = barsPath(spans, view);
  for (const [kind, path] of Object.entries(paths)) chart.querySelector(`.${kind}`)?.setAttribute("d", path);
  // A label at the very edge would stick out of a phone's screen.
  const fits = ({ atS }) => pixels * (1 - shareOf(view, atS)) > EDGE_ROOM_PX;
  const ticks = ticksIn(view, pixels / TICK_ROOM_PX).filter(fits);
  chart.querySelector(".times").replaceChildren(...ticks.map((tick) => tickElement(view, tick)));
}

function readingLabel(value) {
  if (!Number.isFinite(value)) return "no reading";
  const { short_title: title, unit, resolution } = night.axis;
  const decimals = Math.max(Math.floor(-Math.log10(resolution)), 0);
  return title && `${title} ${Number(value.toFixed(decimals))}${unit}`;
}

function minuteLabel(probability) {
  if (typeof probability !== "number") return "unscorable minute";
  // Rounded down, so that 50% is always an apnea minute.
  const chance = `probability ${Math.floor(100 * probability)}%`;
  return probability >= night.threshold ? `apnea minute, ${chance}` : chance;
}

// The middle of the first sample at which the drawn trace is lowest.
function lowestMoment(values, [startS, lengthS]) {
  const { rate } = night.trace;
  let lowest = Math.floor(startS * rate);
  for (let at = lowest; at < (startS + lengthS) * rate; at++) {
    if (values[at] < values[lowest]) lowest = at;
  }
  return (lowest + 0.5) / rate;
}

function desaturationLabel(values, desaturation) {
  const [startS, lengthS, depth, nadir] = desaturation;
  const times = `onset ${momentLabel(startS)}, lowest at ${timeLabel(lowestMoment(values, desaturation), true)}`;
  return `${times} · dip of ${depth} points to ${nadir}%, ${lengthS} s`;
}

// What the scorer says of a moment, on a page that has a scoring.
function scorerLabels(atS) {
  if (!night.compared) return [];
  const [, , type] = spanAt(night.events, atS) ?? [];
  const words = { missed: "missed minute", "false-alarm": "false alarm", unscored: "not scored" };
  return [type && `scorer: ${type}`, ...Object.keys(words).map((kind) => spanAt(night.compared[kind], atS) && words[kind])];
}

function readoutAt(values, atS) {
  const desaturation = spanAt(night.desaturations, atS);
  const [, , stage] = spanAt(night.stages, atS) ?? [];
  const parts = [
    momentLabel(atS),
    readingLabel(values[Math.floor(atS * night.trace.rate)]),
    minuteLabel(night.probabilities[Math.floor(atS / MINUTE_S)]),
    ...scorerLabels(atS),
    night.stageRows[stage]?.label,
    desaturation && desaturationLabel(values, desaturation),
  ];
  return parts.filter(Boolean).join(" · ");
}
