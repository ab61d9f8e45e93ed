// Small line charts: a batch's profiles, and stock over time.

const PANEL = { width: 320, height: 170, left: 58, right: 288, top: 8, bottom: 132 };
const PHASE_NAMES = 12; // the height of their row
const END_MARKS = { "<=": "m-5 -4h10l-5 9z", ">=": "m-5 4h10l-5 -9z", "==": "m-5.5 0l5.5 -5.5l5.5 5.5l-5.5 5.5z" };

function valueRange({ lines, limits, limitLines = [], finals = [], fromZero = false }) {
  const values = [...[...lines, ...limitLines].flatMap((line) => line.values), ...finals.map(([, value]) => value)];
  const known = values.filter((value) => value !== null);
  let [low, high] = [Math.min, Math.max].map((pick) => known.reduce((one, other) => pick(one, other), known[0] ?? 0));
  if (fromZero) low = Math.min(low, 0);
  // Neither magnify rounding, nor let a far limit flatten the line.
  const flat = high - low <= 1e-5 * Math.max(Math.abs(low), Math.abs(high), 1e-3);
  const reach = flat ? Math.abs(high) || 1 : high - low;
  const near = limits.filter((limit) => limit >= low - 2 * reach && limit <= high + 2 * reach);
  [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  const margin = 0.06 * (flat ? reach : high - low);
  return [fromZero && low === 0 ? 0 : low - margin, high + (fromZero && high === 0 ? 1 : margin), near];
}

// `dated`: its times are the plant's, not a batch's own.
function drawPanel(parent, panel, dated, phases = []) {
  const { width, height, left, right, bottom } = PANEL;
  const top = PANEL.top + (phases.length ? PHASE_NAMES - 4 : 0);
  const figure = add(parent, "figure");
  add(figure, "figcaption", {}, panel.title);
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": panel.title });
  const [low, high, limits] = valueRange(panel);
  const end = panel.lines[0].times.at(-1) || 1;
  const frame = {
    svg,
    top,
    end,
    x: (time) => left + (time / end) * (right - left),
    y: (value) => bottom - ((value - low) / (high - low)) * (bottom - top),
  };
  drawPhases(frame, phases);
  if (panel.replanned) drawPast(frame, panel.replanned);
  const settings = panel.settings?.map((value) => [value, number(value)]);
  drawAxes(frame, settings?.length ? settings : numberTicks(low, high, 5), panel.unit, dated);
  for (const limit of limits) add(svg, "path", { class: "limit", d: `M${left} ${frame.y(limit)}H${right}` });
  drawLines(frame, panel.lines);
  drawMarks(frame, panel);
  svg.addEventListener("pointermove", (event) => showTooltip(event, readOff(event, frame, panel, dated, phases)));
  svg.addEventListener("pointerleave", (event) => showTooltip(event, null));
}

function writeTick(svg, text, at, anchor) {
  return add(svg, "text", { class: "tick", ...at, "text-anchor": anchor }, text);
}

function drawAxes({ svg, top, end, x, y }, valueTicks, unit, dated) {
  const { left, right, bottom } = PANEL;
  const showsDates = dated && data.clock.start !== undefined;
  for (const [value, label] of valueTicks) {
    add(svg, "path", { class: "grid", d: `M${left} ${y(value)}H${right}` });
    writeTick(svg, label, { x: left - 6, y: y(value) + 4 }, "end");
  }
  for (const [time, label] of showsDates ? timeTicks(0, end, 2.5) : numberTicks(0, end, 6)) {
    add(svg, "path", { class: "grid", d: `M${x(time)} ${top}V${bottom}` });
    writeTick(svg, label, { x: x(time), y: bottom + 15 }, "middle");
  }
  const axis = `${dated ? "time" : "time in the batch"}, ${data.clock.unit}`;
  if (!showsDates) writeTick(svg, axis, { x: (left + right) / 2, y: bottom + 31 }, "middle");
  if (!unit) return;
  const widest = Math.max(...valueTicks.map(([, label]) => label.length));
  const across = Math.max(left - 14 - 7 * widest, 9);
  writeTick(svg, unit, { transform: `translate(${across} ${(top + bottom) / 2}) rotate(-90)` }, "middle");
}

// A name for which there is no room is found by its colour in the table of phases.
function drawPhases({ svg, top, end, x }, phases) {
  for (const [name, start, until, colour] of phases) {
    const width = x(Math.min(until, end)) - x(start);
    if (width <= 0) continue;
    add(svg, "rect", { class: "phase", x: x(start), y: top, width, height: PANEL.bottom - top, fill: colour });
    if (width >= 6.2 * name.length) writeTick(svg, name, { x: x(start) + width / 2, y: top - 4 }, "middle");
  }
}

function drawPast({ svg, top, x }, until) {
  const { left, bottom } = PANEL;
  const width = x(until) - left;
  add(svg, "rect", { class: "past", x: left, y: top, width, height: bottom - top, fill: "#808080", opacity: 0.14 });
  add(svg, "path", { d: `M${x(until)} ${top}V${bottom}`, stroke: "currentColor", "stroke-dasharray": "1.5 2.5" });
}

function pointsOf({ times, values }) {
  return times.map((time, n) => [time, values[n]]).filter(([, value]) => value !== null);
}

function drawLines(frame, lines) {
  const { svg, x, y } = frame;
  lines.forEach((line, n) => {
    const points = pointsOf(line).map(([time, value]) => `${x(time)},${y(value)}`);
    const trace = add(svg, "polyline", { class: "trace", points: points.join(" ") });
    if (lines.length > 1) trace.style.stroke = entryColour(n / (lines.length - 1));
    if (lines.length > 10) trace.style.strokeWidth = 0.9;
  });
  if (lines.length > 1) explainColours(frame, lines);
}

function entryColour(share) {
  const colours = data.profiles.entryColours;
  const place = share * (colours.length - 1);
  const below = Math.min(Math.floor(place), colours.length - 2);
  const part = (colour, n) => parseInt(colour.slice(1 + 2 * n, 3 + 2 * n), 16);
  const blend = (n) => part(colours[below], n) * (1 + below - place) + part(colours[below + 1], n) * (place - below);
  return `rgb(${[0, 1, 2].map((n) => Math.round(blend(n)))})`;
}

// Numbers stand beside a scale. Words have no room there, and each needs its own key.
function explainColours({ svg, top }, lines) {
  const { right, bottom } = PANEL;
  const indices = lines.map((line) => line.name.match(/\[([^[]*)\]$/)?.[1] ?? line.name);
  const colours = lines.map((_, n) => entryColour(n / (lines.length - 1)));
  if (!indices.every((index) => /^-?\d+$/.test(index))) {
    const keys = add(svg.parentNode, "div", { class: "entries" });
    indices.forEach((index, n) => {
      const key = add(keys, "span", { class: "key" });
      add(key, "i").style.background = colours[n];
      key.append(index);
    });
    return;
  }
  const height = (bottom - top) / lines.length;
  const every = Math.ceil(18 / height);
  indices.forEach((index, n) => {
    const y = bottom - (n + 1) * height;
    add(svg, "rect", { x: right + 4, y, width: 6, height, fill: colours[n], "shape-rendering": "crispEdges" });
    const isNamed = n === lines.length - 1 || (n % every === 0 && n + every < lines.length);
    if (isNamed) writeTick(svg, index, { x: right + 11, y: y + height / 2 + 4 }, "start");
  });
}

function drawMarks({ svg, x, y }, { limitLines = [], doses = [], finals = [], measured = [] }) {
  for (const { times, values, isPath } of limitLines) {
    // The line breaks off where it has no value.
    const pen = (n) => (n && values[n - 1] !== null ? "L" : "M");
    const steps = values.map((value, n) => (value === null ? "" : `${pen(n)}${x(times[n])} ${y(value)}`));
    add(svg, "path", { class: isPath ? "limit path-limit" : "limit", d: steps.join("") });
  }
  for (const [time, value] of doses) add(svg, "path", { class: "dose", d: `M${x(time)} ${y(value)}m-3 -3h6v6h-6z` });
  for (const [time, value] of measured) {
    const d = `M${x(time)} ${y(value)}m-3.5 -3.5l7 7m0 -7l-7 7`;
    add(svg, "path", { class: "measured", d, stroke: "currentColor", "stroke-width": 1.8 });
  }
  for (const [time, value, sense] of finals) {
    add(svg, "path", { class: "final-limit", d: `M${x(time)} ${y(value)}${END_MARKS[sense]}` });
  }
}

// The tooltip's lines, for the line that is nearest to the pointer.
function readOff(event, { svg, end, y }, panel, dated, phases) {
  const { width, left, right } = PANEL;
  const box = svg.getBoundingClientRect();
  const [across, down] = [event.clientX - box.left, event.clientY - box.top].map((at) => (at / box.width) * width);
  const time = Math.min(Math.max(((across - left) / (right - left)) * end, 0), end);
  const lines = panel.lines.map((line) => [line.name, pointsOf(line)]).filter(([, points]) => points.length);
  if (!lines.length) return null;
  const distance = ([, value]) => Math.abs(y(value) - down);
  const readings = lines.map(([name, points]) => [name, valueAt(points, time)]);
  const [name, value] = readings.reduce((one, other) => (distance(other) < distance(one) ? other : one));
  const when = dated ? moment(time) : `${number(time, 4)} ${data.clock.unit}`;
  const phase = phases.findLast(([, start]) => start <= time);
  const reading = [number(value, 5), panel.unit].filter(Boolean).join(" ");
  return [`${lines.length > 1 ? name : panel.title}: ${reading}`, `at ${when}`, phase && `in ${phase[0]}`];
}

function valueAt(points, time) {
  const after = points.findIndex(([at]) => at > time);
  if (after <= 0) return points.at(after)?.[1] ?? 0;
  const [[since, first], [until, last]] = points.slice(after - 1, after + 1);
  return first + ((last - first) * (time - since)) / (until - since);
}
