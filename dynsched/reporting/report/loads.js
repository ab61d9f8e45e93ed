// A resource's load by unit, its limit and its price, on the Gantt chart's axis. It follows that chart's zoom.

const LOAD_CHART = { top: 8, load: 150, gap: 22, price: 62, axis: 24 };

class LoadChart {
  constructor(parent, load, gantt) {
    Object.assign(this, { load, gantt });
    const figure = add(parent, "figure");
    add(add(figure, "figcaption", {}, `${load.name} `), "span", { class: "remark" }, load.caption);
    this.svg = add(figure, "svg", { role: "img", "aria-label": `The load of ${load.name}` });
    const keys = add(figure, "div", { class: "entries" });
    for (const { name, colour } of load.units) this.explain(keys, name).style.background = colour;
    if (load.limit) this.explain(keys, "limit").className = "limit-key";
    const labels = [load.extent, load.price?.extent ?? [0, 1]].flatMap(([low, high]) => numberTicks(low, high, 5));
    this.leastLeft = 26 + LETTER * Math.max(...labels.map(([, label]) => label.length));
    this.summed = load.times.map((_, n) => load.units.reduce((sum, unit) => sum + unit.values[n], 0));
    this.svg.addEventListener("pointermove", (event) => showTooltip(event, this.readOff(gantt.timeAt(event))));
    this.svg.addEventListener("pointerleave", (event) => showTooltip(event, null));
  }

  explain(keys, name) {
    const key = add(keys, "span", { class: "key" });
    const mark = add(key, "i");
    key.append(name);
    return mark;
  }

  draw() {
    const { top, load: height, gap, price: priceHeight, axis } = LOAD_CHART;
    const { times, units, limit, price, extent, unit } = this.load;
    this.svg.replaceChildren();
    let [area, y] = this.addArea(top, height, 1.08 * extent[0], 1.08 * extent[1], 4);
    // What a unit gives back is stacked below zero.
    for (const part of [Math.max, Math.min]) {
      let base = times.map(() => 0);
      for (const { name, colour, values } of units.filter((each) => each.values.some((value) => part(value, 0)))) {
        const edge = base.map((value, n) => value + part(values[n], 0));
        const points = [...this.points(times, edge, y), ...this.points(times, base, y).reverse()];
        add(area, "polygon", { points: points.join(" "), fill: colour, "data-unit": name });
        base = edge;
      }
    }
    this.addLine(area, "summed", { times, values: this.summed }, y);
    if (limit) this.addLine(area, "limit path-limit", limit, y);
    this.nameAxis(unit ?? "load", top + height / 2);
    let bottom = top + height;
    if (price) {
      [area, y] = this.addArea(bottom + gap, priceHeight, ...price.extent, 3);
      if (price.values.some((value) => value < 0)) add(area, "path", { class: "period", d: `M0 ${y(0)}h${this.gantt.width}` });
      this.addLine(area, "price", price, y);
      this.nameAxis("price", bottom + gap + priceHeight / 2);
      bottom += gap + priceHeight;
    }
    this.gantt.writeTimes(this.svg, bottom + 16);
    this.svg.setAttribute("height", bottom + axis);
  }

  // An inner picture, which cuts off what is out of view, and the height in it of a value.
  addArea(top, height, low, high, count) {
    const { left, width } = this.gantt;
    const y = (value) => ((high - value) / (high - low)) * height;
    for (const [value, label] of numberTicks(low, high, count + 1)) {
      add(this.svg, "path", { class: "grid", d: `M${left} ${top + y(value)}h${width}` });
      writeTick(this.svg, label, { x: left - 6, y: top + y(value) + 4 }, "end");
    }
    for (const [time] of this.gantt.ticks()) {
      add(this.svg, "path", { class: "grid", d: `M${this.gantt.x(time)} ${top}v${height}` });
    }
    return [add(this.svg, "svg", { x: left, y: top, width, height: height + 1 }), y];
  }

  nameAxis(name, middle) {
    writeTick(this.svg, name, { transform: `translate(10 ${middle}) rotate(-90)` }, "middle");
  }

  // Those in view, and one more on each side.
  points(times, values, y) {
    const { gantt } = this;
    const first = Math.max(times.findLastIndex((time) => time < gantt.since), 0);
    const last = times.findIndex((time) => time > gantt.since + gantt.length);
    return times.slice(first, last < 0 ? undefined : last + 1).map((time, n) => (
      `${(gantt.x(time) - gantt.left).toFixed(1)},${y(values[first + n]).toFixed(1)}`
    ));
  }

  addLine(area, kind, { times, values }, y) {
    add(area, "polyline", { class: kind, points: this.points(times, values, y).join(" ") });
  }

  readOff(time) {
    const { name, times, units, limit, price, unit } = this.load;
    if (time < this.gantt.since || time > times.at(-1)) return null;
    const at = (line) => valueAt(pointsOf(line), time);
    const shown = (value) => [number(value, 4), unit].filter(Boolean).join(" ");
    const parts = units.map((each) => [each.name, at({ times, values: each.values })]).filter(([, value]) => value);
    return [
      `${name}: ${shown(at({ times, values: this.summed }))}`,
      `at ${moment(time)}`,
      ...parts.map(([each, value]) => `${each}: ${shown(value)}`),
      limit && `limit ${shown(at(limit))}`,
      price && `price ${number(at(price))}`,
    ];
  }
}
