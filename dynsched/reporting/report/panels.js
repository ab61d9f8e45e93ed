// Small line charts: a batch's profiles, and stock over time.

const PANEL = { width: 320, height: 170, left: 58, right: 288, top: 8, bottom: 132 };

function valueRange({ values, limits }) {
  const known = values.filter((value) => value !== null);
  let [low, high] = [Math.min, Math.max].map((pick) => known.reduce((one, other) => pick(one, other), known[0] ?? 0));
  // Neither magnify rounding, nor let a far limit flatten the line.
  const flat = high - low <= 1e-5 * Math.max(Math.abs(low), Math.abs(high), 1e-3);
  const reach = flat ? Math.abs(high) || 1 : high - low;
  const near = limits.filter((limit) => limit >= low - 2 * reach && limit <= high + 2 * reach);
  [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  const margin = 0.06 * (flat ? reach : high - low);
  return [low - margin, high + margin, near];
}

// `dated`: its times are the plant's, not a batch's own.
function drawPanel(parent, panel, dated) {
  const { width, height, left, right, top, bottom } = PANEL;
  const figure = add(parent, "figure");
  add(figure, "figcaption", {}, panel.title);
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": panel.title });
  const [low, high, limits] = valueRange(panel);
  const end = panel.times.at(-1) || 1;
  const x = (time) => left + (time / end) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const write = (text, at, anchor) => add(svg, "text", { class: "tick", ...at, "text-anchor": anchor }, text);
  const showsDates = dated && data.clock.start !== undefined;
  for (const [value, label] of numberTicks(low, high, 5)) {
    add(svg, "path", { class: "grid", d: `M${left} ${y(value)}H${right}` });
    write(label, { x: left - 6, y: y(value) + 4 }, "end");
  }
  for (const [time, label] of showsDates ? timeTicks(0, end, 2.5) : numberTicks(0, end, 6)) {
    add(svg, "path", { class: "grid", d: `M${x(time)} ${top}V${bottom}` });
    write(label, { x: x(time), y: bottom + 15 }, "middle");
  }
  const axis = `${dated ? "time" : "time in the batch"}, ${data.clock.unit}`;
  if (!showsDates) write(axis, { x: (left + right) / 2, y: bottom + 31 }, "middle");
  for (const limit of limits) add(svg, "path", { class: "limit", d: `M${left} ${y(limit)}H${right}` });
  const points = panel.times.map((time, n) => [time, panel.values[n]]).filter(([, value]) => value !== null);
  add(svg, "polyline", { class: "trace", points: points.map(([time, value]) => `${x(time)},${y(value)}`).join(" ") });
  svg.addEventListener("pointermove", (event) => {
    const across = ((event.clientX - svg.getBoundingClientRect().left) / svg.getBoundingClientRect().width) * width;
    const time = Math.min(Math.max(((across - left) / (right - left)) * end, 0), end);
    const value = valueAt(points, time);
    const when = dated ? moment(time) : `${number(time, 4)} ${data.clock.unit}`;
    showTooltip(event, points.length ? [`${panel.title}: ${number(value, 5)}`, `at ${when}`] : null);
  });
  svg.addEventListener("pointerleave", (event) => showTooltip(event, null));
}

function valueAt(points, time) {
  const after = points.findIndex(([at]) => at > time);
  if (after <= 0) return points.at(after)?.[1] ?? 0;
  const [[since, first], [until, last]] = points.slice(after - 1, after + 1);
  return first + ((last - first) * (time - since)) / (until - since);
}
