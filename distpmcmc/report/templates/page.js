"use strict";

for (const figure of document.querySelectorAll("figure")) {
  figure.querySelector(".scroll").addEventListener("click", () => {
    figure.classList.toggle("enlarged", figure.clientWidth < 640 && !figure.classList.contains("enlarged"));
  });
}

addEventListener("beforeprint", () => {
  for (const fold of document.querySelectorAll("details")) fold.open = true;
});

const table = document.getElementById("series");
if (table) {
  const body = table.tBodies[0];
  const [search, flagged, count] = ["search", "flagged", "count"].map((id) => document.getElementById(id));
  const rows = Array.from(body.rows, (element) => ({
    element,
    words: Array.from(element.querySelectorAll(".words"), (cell) => cell.textContent).join(" ").toLowerCase(),
  }));
  const collator = new Intl.Collator(undefined, { numeric: true });

  const show = () => {
    const terms = search.value.toLowerCase().split(/\s+/);
    const matches = rows.filter(
      (row) => terms.every((term) => row.words.includes(term)) && (!flagged.checked || "flagged" in row.element.dataset),
    );
    const fragment = document.createDocumentFragment();
    body.replaceChildren();
    for (const row of matches) fragment.append(row.element);
    body.append(fragment);
    count.textContent = `${matches.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  };

  const sortBy = (header) => {
    const numeric = "numeric" in header.dataset;
    const before = header.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : numeric;
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    for (const row of rows) {
      const cell = row.element.cells[header.cellIndex];
      row.key = cell.dataset.value ?? cell.textContent;
    }
    // Empty cells go last in either direction.
    rows.sort(
      (a, b) =>
        (a.key === "") - (b.key === "") ||
        (descending ? -1 : 1) * (numeric ? a.key - b.key : collator.compare(a.key, b.key)),
    );
    show();
  };

  for (const button of table.tHead.querySelectorAll("button")) {
    button.parentNode.addEventListener("click", () => sortBy(button.parentNode));
  }
  search.addEventListener("input", show);
  flagged.addEventListener("change", show);
  show();
}
