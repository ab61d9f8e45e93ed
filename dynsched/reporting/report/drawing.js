// What the charts share: elements, axes and the tooltip. Users' names are only ever set as text.

const data = JSON.parse(document.getElementById("data").textContent);

function add(parent, name, attributes = {}, text = null) {
  const inPicture = name === "svg" || parent instanceof SVGElement;
  const node = document.createElementNS(`http://www.w3.org/${inPicture ? "2000/svg" : "1999/xhtml"}`, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (text !== null) node.textContent = text;
  return parent.appendChild(node);
}

function number(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits));
  const extreme = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7);
  return extreme ? rounded.toExponential() : String(rounded);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.min(Math.floor(high / step + 1e-9) - first + 1, 200) || 0;
  return Array.from({ length: count }, (_, n) => (first + n) * step);
}

// About `count` round values from low to high, as [value, label].
function numberTicks(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => decade * factor >= rough);
  return multiples(step, low, high).map((value) => [value, number(value, 10)]);
}

const DAY = 86400;
const FIRST_MONDAY = 4 * DAY; // of 1970
const CLOCK_STEPS = [1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, ...[1, 2, 4, 7, 14].map((n) => n * DAY)];

function dateParts(seconds) {
  const parts = new Date(1000 * Math.round(seconds)).toUTCString().replace(",", "").split(" ");
  const [weekday, day, month, year, time = ""] = parts;
  return { day: `${weekday} ${Number(day)} ${month}`, year, time: time.replace(/:00$/, "") };
}

// What the plant's wall clock shows at a time, in seconds from 1970.
function wallClock(time) {
  const { start, seconds, changes } = data.clock;
  return start + time * seconds + (changes.findLast(([since]) => since <= time)?.[1] ?? 0);
}

// The time at which it first shows this. An hour that the clocks skip has none.
function timeOnWallClock(wall) {
  const { start, seconds, changes } = data.clock;
  const times = [0, ...changes.map(([, ahead]) => ahead)].map((ahead) => (wall - start - ahead) / seconds);
  return times.sort((one, other) => one - other).find((time) => Math.abs(wallClock(time) - wall) < 1);
}

// Like numberTicks, but at round hours and days if the plant has a start.
function timeTicks(low, high, count) {
  const { start, seconds } = data.clock;
  if (start === undefined) return numberTicks(low, high, count);
  const rough = ((high - low) * seconds) / count;
  const step = CLOCK_STEPS.find((each) => each >= rough) ?? 7 * DAY * Math.ceil(rough / (7 * DAY));
  const [first, last] = [low, high].map((time) => wallClock(time) - FIRST_MONDAY);
  const ticks = multiples(step, first, last).map((at, n) => {
    const { day, time } = dateParts(at + FIRST_MONDAY);
    return [timeOnWallClock(at + FIRST_MONDAY), time === "00:00" ? day : n === 0 ? `${day} ${time}` : time];
  });
  return ticks.filter(([time]) => time >= low - 1 / seconds);
}

function moment(time) {
  const { start, seconds, unit } = data.clock;
  if (start === undefined) return `${number(time)} ${unit}`;
  const exact = wallClock(time);
  const parts = dateParts(seconds < 60 ? exact : 60 * Math.round(exact / 60));
  return `${parts.day} ${parts.year}, ${parts.time}`;
}

function showTooltip(event, lines) {
  const tooltip = document.getElementById("tooltip");
  tooltip.hidden = !lines;
  if (!lines) return;
  tooltip.textContent = lines.filter(Boolean).join("\n");
  const beside = (at, size, room) => `${Math.max(at + size + 24 > room ? at - size - 12 : at + 14, 0)}px`;
  tooltip.style.left = "0"; // so that its width is not that of the gap to the edge
  tooltip.style.left = beside(event.clientX, tooltip.offsetWidth, innerWidth);
  tooltip.style.top = beside(event.clientY, tooltip.offsetHeight, innerHeight);
}
