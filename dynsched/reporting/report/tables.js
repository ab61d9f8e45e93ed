// The orders can be sorted and searched, and the work lists chosen and printed.

function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  const sort = (heading, column) => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const each of headings) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (one, other) => {
      const [first, second] = [one.dataset.value, other.dataset.value];
      if (first === undefined) return sign * byText(one.textContent, other.textContent);
      return first && second ? sign * (first - second) : !first - !second; // empty cells stay last
    };
    const rows = [...table.tBodies[0].rows].sort((one, other) => compare(one.cells[column], other.cells[column]));
    for (const row of rows) table.tBodies[0].append(row);
  };
  headings.forEach((heading, column) => heading.addEventListener("click", () => sort(heading, column)));
}

function makeSearchable(table, field, nothingFound) {
  field.addEventListener("input", () => {
    const words = field.value.toLowerCase().split(/\s+/);
    const rows = [...table.tBodies[0].rows];
    for (const row of rows) row.hidden = !words.every((word) => row.cells[0].textContent.toLowerCase().includes(word));
    nothingFound.hidden = rows.some((row) => !row.hidden);
  });
}

function setUpWorkLists(choice, printButton) {
  const show = () => document.querySelectorAll(".work-list").forEach((list, n) => (
    list.classList.toggle("on-paper", n !== choice.selectedIndex)
  ));
  choice.addEventListener("change", show);
  show();
  printButton.addEventListener("click", () => {
    document.body.classList.add("work-only");
    print();
  });
  addEventListener("afterprint", () => document.body.classList.remove("work-only"));
}
