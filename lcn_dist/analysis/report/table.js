// The table of communities: searching, sorting and paging.
const [CHANNEL, MEMBERS, CONDUCTANCE, ORIGINAL, LEADERS, LABELS, SEARCHED] = Array(7).keys();
const FIRST_PAGE = 10;
const NEXT_PAGE = 100;
const rows = dataOf("rows");
const channels = Number(byId("count").dataset.channels);
let limit = FIRST_PAGE;

function flag(row) {
  if (row[MEMBERS] === 0) return "empty";
  return row[ORIGINAL] < 0 ? "" : `duplicate of ${row[ORIGINAL]}`;
}

function addRow(body, row) {
  const line = add(body, "tr");
  for (const text of [row[CHANNEL], format(row[MEMBERS]), format(row[CONDUCTANCE], 3)]) {
    add(line, "td", text, "number");
  }
  const leaders = add(line, "td");
  if (flag(row)) add(leaders, "span", flag(row), "chip flag");
  for (const name of row[LEADERS]) add(leaders, "bdi", name, "chip");
  if (!byId("labels")) return;
  const labels = add(line, "td");
  for (const [label, count] of row[LABELS]) {
    const chip = add(labels, "span", "", "chip");
    add(chip, "bdi", label);
    add(chip, "small", `${Math.round((100 * count) / row[MEMBERS])}%`);
  }
}

// Rows that hold the query as a whole name come before those that hold it as a part of one.
function matching(query) {
  if (!query) return rows;
  const whole = [], partial = [];
  for (const row of rows) {
    if (String(row[CHANNEL]) === query) whole.unshift(row);
    else if (row[SEARCHED].includes(`\n${query}\n`)) whole.push(row);
    else if (row[SEARCHED].includes(query)) partial.push(row);
  }
  return whole.concat(partial);
}

function draw() {
  const query = byId("search").value.trim().toLowerCase();
  const found = matching(query), body = byId("table").tBodies[0];
  body.replaceChildren();
  for (const row of found.slice(0, limit)) addRow(body, row);
  byId("more").hidden = found.length <= limit;
  const omitted = `. The file has room for the ${format(rows.length)} largest of ${format(channels)}`;
  byId("count").textContent =
    `Showing ${format(body.rows.length)} of ${format(found.length)}${rows.length < channels ? omitted : ""}.`;
}

function sortBy(button) {
  const heading = button.parentElement, column = Number(button.dataset.column);
  const before = heading.getAttribute("aria-sort");
  const rising = before ? before === "descending" : column === CHANNEL || column === CONDUCTANCE;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  rows.sort((a, b) => (a[column] === null) - (b[column] === null) || (a[column] - b[column]) * (rising ? 1 : -1));
  draw();
}

for (const row of rows) {
  const texts = [flag(row), ...row[LEADERS], ...row[LABELS].map(([label]) => label)];
  row[SEARCHED] = `\n${texts.join("\n")}\n`.toLowerCase();
}
byId("search").addEventListener("input", () => {
  limit = FIRST_PAGE;
  draw();
});
byId("more").addEventListener("click", () => {
  limit += NEXT_PAGE;
  draw();
});
const buttons = document.querySelectorAll("[data-column]");
for (const button of buttons) button.addEventListener("click", () => sortBy(button));
sortBy(buttons[MEMBERS]);
