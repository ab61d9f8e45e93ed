// Sets up the parts that this report has.

const byId = (id) => document.getElementById(id);
const runsOf = new Map(data.profiles.batches);
const gantt = data.chart && new Gantt(byId("gantt"), data.chart, chooseBatch);

function showProfiles(batch) {
  byId("batch").value = batch;
  byId("runs").replaceChildren();
  for (const [title, recipe] of runsOf.get(batch)) {
    const { facts, phases, panels } = data.profiles.recipes[recipe];
    const heading = add(byId("runs"), "h3", {}, [batch, title].filter(Boolean).join(": "));
    add(heading, "span", { class: "remark" }, ` ${facts}`);
    const row = add(byId("runs"), "div", { class: "panels" });
    for (const panel of panels) drawPanel(row, panel, false, phases);
    byId("runs").append(byId(`recipe-${recipe}`).content.cloneNode(true));
  }
}

function chooseBatch(batch) {
  gantt?.choose(batch);
  if (runsOf.has(batch)) showProfiles(batch);
}

if (gantt) {
  gantt.drawLegend(byId("legend"));
  gantt.followers = data.loads.map((load) => new LoadChart(byId("loads"), load, gantt));
  byId("zoom-in").addEventListener("click", () => gantt.zoom(0.5));
  byId("zoom-out").addEventListener("click", () => gantt.zoom(2));
  byId("zoom-all").addEventListener("click", () => gantt.show(0, gantt.whole));
}
if (runsOf.size) {
  for (const batch of runsOf.keys()) add(byId("batch"), "option", { value: batch }, batch);
  byId("batch").addEventListener("change", (event) => chooseBatch(event.target.value));
  showProfiles(runsOf.keys().next().value);
}
if (byId("orders")) {
  makeSortable(document.querySelector("#orders table"));
  makeSearchable(document.querySelector("#orders table"), byId("order-search"), byId("no-order"));
}
if (byId("work-unit")) setUpWorkLists(byId("work-unit"), byId("print-work"));
for (const level of data.levels) drawPanel(document.querySelector("#levels .panels"), level, true);
