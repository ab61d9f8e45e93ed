// The Gantt chart. All bars of one look and colour are one path, which keeps thousands of batches quick.

const LETTER = 6.6; // pixels, about
const MOST_LETTERS_IN_A_NAME = 41;
const PATTERNS = { x: "M0 0L8 8M8 0L0 8", "/": "M0 8L8 0M-1 5L5 -1M3 9L9 3", "|": "M2 0v8M6 0v8", ".": "M1 2h1.5M5 6h1.5" };
const DUE_MARK = "l-4 -7h8z";

function tint(colour, strength) {
  return colour.map((part) => Math.round(255 - strength * (255 - part)));
}

class Gantt {
  constructor(svg, chart, onChoose) {
    Object.assign(this, { svg, chart, onChoose, whole: 1.01 * chart.end, pointed: null, chosen: null });
    this.followers = []; // charts on the same axis
    this.bars = chart.bars.map(([look, row, since, until, product, fill, batch, detail, order, ...labels]) => (
      { look, row, since, until, product, fill, batch, detail, order, labels }
    )).sort((one, other) => one.look - other.look);
    this.byRow = chart.rows.map(() => []);
    for (const bar of this.bars) this.byRow[bar.row].push(bar);
    this.rowHeight = chart.rows.length > 30 ? 20 : chart.rows.length > 8 ? 30 : 44;
    this.top = 24;
    this.bottom = this.top + this.rowHeight * chart.rows.length;
    svg.setAttribute("height", this.bottom + 38);
    this.listen();
    this.show(0, this.whole);
    new ResizeObserver(() => this.draw()).observe(svg.parentNode);
    matchMedia("print").addEventListener("change", () => this.draw());
  }

  show(since, length) {
    this.length = Math.min(Math.max(length, this.whole * 1e-6), this.whole);
    this.since = Math.min(Math.max(since, 0), this.whole - this.length);
    this.frame ||= requestAnimationFrame(() => this.draw());
  }

  zoom(factor, around = this.since + this.length / 2) {
    const length = Math.max(this.length * factor, this.whole * 1e-6);
    this.show(around - ((around - this.since) * length) / this.length, length);
  }

  x(time) {
    return this.left + ((time - this.since) / this.length) * this.width;
  }

  timeAt(event) {
    return this.since + ((event.clientX - this.svg.getBoundingClientRect().left - this.left) / this.width) * this.length;
  }

  // [left, top, width, height], cut to the view.
  box(bar) {
    const [left, right] = [Math.max(this.x(bar.since), this.left), Math.min(this.x(bar.until), this.left + this.width)];
    const height = this.chart.activities[bar.look].height * this.rowHeight;
    const bottom = this.top + (bar.row + 0.5) * this.rowHeight + height / 2;
    return [left, bottom - height * bar.fill, Math.max(right - left, 0.4), height * bar.fill];
  }

  outline(bar) {
    const [left, top, width, height] = this.box(bar).map((value) => value.toFixed(1));
    return `M${left} ${top}h${width}v${height}h-${width}z`;
  }

  draw() {
    this.frame = null;
    this.svg.replaceChildren();
    const kept = Math.floor(Math.min(MOST_LETTERS_IN_A_NAME, innerWidth / 4 / LETTER) / 2);
    const names = this.chart.rows.map((name) => (
      name.length > 2 * kept + 1 ? `${name.slice(0, kept)}…${name.slice(-kept)}` : name
    ));
    const labels = names.map((name, row) => {
      const y = this.top + (row + 0.5) * this.rowHeight + 4;
      return add(this.svg, "text", { y, "text-anchor": "end" }, name);
    });
    const widest = Math.max(...labels.map((label) => label.getComputedTextLength()));
    this.left = Math.max(14 + widest, ...this.followers.map((each) => each.leastLeft));
    this.width = Math.max(this.svg.getBoundingClientRect().width - this.left - 16, 50);
    for (const label of labels) label.setAttribute("x", this.left - 8);
    this.visible = this.bars.filter((bar) => bar.until >= this.since && bar.since <= this.since + this.length);
    this.drawAxis();
    this.drawBars();
    for (const bar of this.visible) this.drawLabel(bar);
    this.drawDues();
    this.lit = add(this.svg, "path", { class: "lit" });
    this.light();
    for (const each of this.followers) each.draw();
  }

  ticks() {
    return timeTicks(this.since, this.since + this.length, Math.max(this.width / 110, 2));
  }

  writeTimes(svg, y) {
    for (const [time, label] of this.ticks()) {
      const [x, overhang] = [this.x(time), (label.length * LETTER) / 2];
      if (x > overhang && x + overhang < this.left + this.width + 16) writeTick(svg, label, { x, y }, "middle");
    }
  }

  drawAxis() {
    const { horizon, period } = this.chart;
    const [low, high] = [this.since, this.since + this.length];
    const rule = (time, kind) => (
      add(this.svg, "path", { class: kind, d: `M${this.x(time)} ${this.top - 4}V${this.bottom + 4}` })
    );
    const write = (time, y, text, anchor = "middle") => (
      add(this.svg, "text", { class: "tick", x: this.x(time), y, "text-anchor": anchor }, text)
    );
    for (const [time] of period ? [] : this.ticks()) rule(time, "grid");
    this.writeTimes(this.svg, this.bottom + 18);
    if (data.clock.start === undefined) write((low + high) / 2, this.bottom + 34, `time, ${data.clock.unit}`);
    const room = (period / this.length) * this.width;
    for (const time of room > 18 ? multiples(period, low - period, Math.min(high, this.chart.end - period / 2)) : []) {
      if (time >= low) rule(time, "period");
      const middle = (Math.max(time, low) + Math.min(time + period, high)) / 2;
      if (middle > low) write(middle, 14, `${room > 70 ? "period " : ""}${Math.round(time / period) + 1}`);
    }
    if (horizon !== null && horizon >= low && horizon <= high) {
      rule(horizon, "limit");
      if (!period) write(horizon, 14, "horizon", "end");
    }
  }

  drawBars() {
    const groups = new Map();
    for (const bar of this.visible) {
      // An edge would hide a bar that is hardly wider than it.
      const edged = ((bar.until - bar.since) / this.length) * this.width > 3;
      const key = `${bar.look} ${bar.product} ${edged}`;
      if (!groups.has(key)) groups.set(key, { bar, edged, outlines: [] });
      groups.get(key).outlines.push(this.outline(bar));
    }
    for (const { bar, edged, outlines } of groups.values()) {
      this.paint(this.svg, outlines.join(""), bar.look, bar.product, edged);
    }
  }

  paint(svg, d, look, product, edged) {
    const { name, strength, hatch } = this.chart.activities[look];
    const colour = this.chart.products[product].colour;
    const stroke = !edged ? "none" : strength === 1 ? "white" : `rgb(${tint(colour, name === "closed" ? 0.3 : 1)})`;
    const fill = `rgb(${tint(colour, edged ? strength : Math.max(strength, 0.3))})`;
    add(svg, "path", { d, fill, stroke, "stroke-width": 0.7, "data-activity": name });
    if (!hatch || !edged) return;
    const id = `hatch-${look}-${svg === this.svg}`;
    if (!document.getElementById(id)) {
      const pattern = add(svg, "pattern", { id, width: 8, height: 8, patternUnits: "userSpaceOnUse" });
      add(pattern, "path", { d: PATTERNS[hatch[0]], stroke: "black", opacity: 0.22 });
    }
    add(svg, "path", { d, fill: `url(#${id})` });
  }

  drawLabel(bar) {
    if (!bar.labels.length) return;
    const [left, top, width, height] = this.box(bar);
    const label = bar.labels.find((each) => each.length * LETTER + 4 <= width);
    if (!label || height < 10) return;
    const [red, green, blue] = tint(this.chart.products[bar.product].colour, this.chart.activities[bar.look].strength);
    const style = `fill:${0.3 * red + 0.59 * green + 0.11 * blue > 140 ? "black" : "white"}`;
    add(this.svg, "text", { x: left + width / 2, y: top + height / 2 + 4, "text-anchor": "middle", style }, label);
  }

  // One that was due before the start is marked there.
  dueMark({ row, time }) {
    const at = Math.max(time, 0);
    const y = this.top + (row + 0.5) * this.rowHeight - 0.38 * this.rowHeight;
    return at >= this.since && at <= this.since + this.length ? `M${this.x(at)} ${y}${DUE_MARK}` : "";
  }

  // From the due date to the completion, cut to the view.
  lateness({ row, time, complete }) {
    const [left, right] = [Math.max(this.x(time), this.left), Math.min(this.x(complete), this.left + this.width)];
    return left < right ? `M${left} ${this.top + (row + 0.06) * this.rowHeight}H${right}` : "";
  }

  drawDues() {
    const { dues } = this.chart;
    const marks = (some) => some.map((due) => this.dueMark(due)).join("");
    const late = dues.filter((due) => due.late);
    add(this.svg, "path", { class: "due", d: marks(dues.filter((due) => !due.late)) });
    add(this.svg, "path", { class: "due late", d: marks(late) });
    const orders = new Set(late.map((due) => due.order));
    const underlines = this.visible.filter((bar) => bar.labels.length && orders.has(bar.order)).map((bar) => {
      const [left, top, width, height] = this.box(bar);
      return `M${left} ${top + height + 1.5}h${width}`;
    });
    add(this.svg, "path", { class: "of-late-order", d: underlines.join("") });
  }

  drawLegend(legend) {
    const used = (key) => [...new Set(this.bars.map((bar) => bar[key]))].sort((one, other) => one - other);
    const entry = (look, product, name) => {
      const key = add(legend, "span", { class: "key" });
      const height = Math.min(16 * this.chart.activities[look].height, 13);
      this.paint(add(key, "svg", { width: 20, height: 14 }), `M1 ${7 - height / 2}h18v${height}h-18z`, look, product, true);
      add(key, "span", {}, name);
    };
    const processing = this.chart.activities.findIndex((each) => each.name === "processing");
    for (const look of used("look")) if (look !== processing) entry(look, 0, this.chart.activities[look].name);
    const mark = (kind, d, name) => {
      const key = add(legend, "span", { class: "key" });
      add(add(key, "svg", { width: 20, height: 14 }), "path", { class: kind, d });
      add(key, "span", {}, name);
    };
    if (this.chart.dues.some((due) => !due.late)) mark("due", `M10 10${DUE_MARK}`, "due");
    if (this.chart.dues.some((due) => due.late)) {
      mark("due late", `M10 10${DUE_MARK}`, "due, and late");
      mark("of-late-order", "M1 11h18", "work of a late order");
    }
    for (const product of used("product")) if (product) entry(processing, product, this.chart.products[product].name);
  }

  light() {
    const batch = this.pointed?.batch ?? this.chosen;
    const bars = this.visible?.filter((bar) => bar === this.pointed || (batch !== null && bar.batch === batch));
    if (!bars) return;
    const orders = new Set(bars.map((bar) => bar.order));
    const marks = this.chart.dues.filter((due) => orders.has(due.order)).map((due) => this.dueMark(due) + this.lateness(due));
    this.lit.setAttribute("d", [...bars.map((bar) => this.outline(bar)), ...marks].join(""));
  }

  choose(batch) {
    this.chosen = batch;
    this.light();
  }

  // The bar under the pointer, or else one that is within two pixels.
  barAt(event) {
    const row = Math.floor((event.clientY - this.svg.getBoundingClientRect().top - this.top) / this.rowHeight);
    const time = this.timeAt(event);
    const bars = time >= this.since ? this.byRow[row] ?? [] : [];
    const within = (slack) => bars.findLast((bar) => bar.since - slack <= time && time <= bar.until + slack);
    return within(0) ?? within((2 * this.length) / this.width) ?? null;
  }

  point(event, bar) {
    this.pointed = bar;
    this.light();
    const due = bar && this.chart.dues.find((each) => each.order === bar.order);
    showTooltip(event, bar && [
      bar.batch,
      `${this.chart.activities[bar.look].name} on ${this.chart.rows[bar.row]}, ${number(bar.until - bar.since, 4)} ${data.clock.unit}`,
      `from ${moment(bar.since)}`,
      `until ${moment(bar.until)}`,
      bar.detail,
      bar.order && `order ${bar.order}${due ? `, due ${moment(due.time)}` : ""}`,
      due?.late && `late by ${number(due.complete - due.time, 4)} ${data.clock.unit}`,
    ]);
  }

  listen() {
    const on = (name, handle) => this.svg.addEventListener(name, handle, { passive: false });
    let grip = null;
    on("wheel", (event) => {
      if (event.deltaY >= 0 && this.length === this.whole) return; // the page scrolls instead
      event.preventDefault();
      const pixels = event.deltaMode ? 30 : 1;
      this.zoom(Math.exp((event.deltaY * pixels) / 400), this.timeAt(event));
      this.show(this.since + ((event.deltaX * pixels) / this.width) * this.length, this.length);
      this.point(event, null);
    });
    on("pointerdown", (event) => {
      grip = { x: event.clientX, since: this.since, moved: false };
      this.svg.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => {
      if (grip) grip.moved ||= Math.abs(event.clientX - grip.x) > 3;
      if (grip?.moved) this.show(grip.since - ((event.clientX - grip.x) / this.width) * this.length, this.length);
      this.point(event, grip?.moved ? null : this.barAt(event));
    });
    on("pointerup", (event) => {
      if (grip && !grip.moved) this.onChoose(this.barAt(event)?.batch ?? null);
      grip = null;
    });
    on("pointercancel", () => { grip = null; });
    on("pointerleave", (event) => this.point(event, null));
    on("keydown", (event) => {
      const step = { ArrowLeft: -0.2, ArrowRight: 0.2 }[event.key];
      const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
      if (step) this.show(this.since + step * this.length, this.length);
      if (factor) this.zoom(factor);
    });
  }
}
