"use strict";
// All that is shown is in the page already. Labels are only ever set as text.

const all = (root, selector) => Array.from(root.querySelectorAll(selector));
const byId = (id) => document.getElementById(id);
const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

// Run now, on each input, and when Back has filled the control in again.
function follow(control, update) {
  control.addEventListener("input", update);
  addEventListener("pageshow", () => setTimeout(update));
  update();
}

function sortRows(body, heading) {
  const { first } = heading.dataset;
  const isAscending = heading.ariaSort ? heading.ariaSort === "descending" : first === "least";
  const words = new Intl.Collator(undefined, { numeric: true });
  const key = (row) => row.cells[heading.cellIndex].textContent;
  const size = first === "strongest" ? Math.abs : Number;
  const number = (text) => size(parseFloat(text.replace("inf", "Infinity")));
  const compare = (a, b) => {
    if (a === "" || b === "") return (a === "") - (b === ""); // Blanks go last either way.
    const order = heading.classList.contains("n") ? number(a) - number(b) || 0 : words.compare(a, b);
    return isAscending ? order : -order;
  };
  const rows = Array.from(body.rows).sort((a, b) => compare(key(a), key(b)));
  body.replaceChildren();
  body.append(...rows);
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = isAscending ? "ascending" : "descending";
}

function searchRows(body, query, count) {
  const wanted = query.toLowerCase().split(/\s+/);
  for (const row of body.rows) {
    const text = Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !wanted.every((word) => text.includes(word));
  }
  const shown = all(body, "tr:not([hidden])").length;
  count.value = query.trim() && `${shown} of ${body.rows.length} rows match \u201c${query}\u201d.`;
}

function setUpTable(listing, find) {
  const body = listing.querySelector("tbody");
  const search = listing.querySelector("input");
  follow(search, () => searchRows(body, search.value, listing.querySelector("output")));
  for (const heading of all(listing, "th")) {
    heading.replaceChildren(element("button", heading.textContent));
    heading.onclick = () => sortRows(body, heading);
  }
  if (!listing.querySelector(".of-variables")) return;
  body.onclick = (event) => {
    const cells = Array.from(event.target.closest("tr").cells, (cell) => cell.textContent);
    if (getSelection().isCollapsed) find(cells);
  };
}

// Return a function that shows the variable, or the edge, that the cells of a row name.
function setUpNetwork(picture, slider, search) {
  const vertices = all(picture, ".vertex");
  const names = vertices.map((vertex) => vertex.querySelector("title").textContent);
  const edges = all(picture, ".edge").map((line) => ({
    ...line.dataset,
    line,
    ends: line.dataset.ends.split(" ").map(Number),
  }));
  const stems = vertices.map((vertex) => vertex.dataset.stem);
  let chosen = [];

  function neighboursOf(k) {
    const own = edges.filter((edge) => edge.ends.includes(k));
    own.sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
    const list = element("ul", own.length ? "" : "None.");
    for (const edge of own) {
      const other = names[edge.ends.find((end) => end !== k)];
      list.append(element("li", `${other}: ${edge.value}, ${edge.words}`));
    }
    const side = element("div", "");
    side.append(element("h3", `Neighbours of ${names[k]}`), list);
    return side;
  }

  function redraw() {
    const isShown = (edge) =>
      chosen.length
        ? edge.ends.some((end) => chosen.includes(end))
        : Number(edge.strength) >= slider.valueAsNumber;
    const shown = edges.filter(isShown);
    const near = new Set(chosen.length ? [...chosen, ...shown.flatMap((edge) => edge.ends)] : []);
    for (const edge of edges) edge.line.classList.toggle("off", !isShown(edge));
    vertices.forEach((vertex, k) => {
      vertex.classList.toggle("near", near.has(k));
      vertex.classList.toggle("chosen", chosen.includes(k));
    });
    picture.classList.toggle("focused", chosen.length > 0);
    byId("shown").value = shown.length;
    byId("cut-value").value = slider.value;
    byId("cut-words").hidden = chosen.length > 0 || slider.valueAsNumber === 0;
    byId("focus").textContent = chosen.length ? `, all those at ${chosen.map((k) => names[k]).join(" and ")}` : "";
    byId("neighbours").replaceChildren(...chosen.map(neighboursOf));
  }

  function choose(k, other = -1) {
    chosen = [...stems.keys()].filter((twin) => stems[twin] === stems[k]);
    for (const { line, ends } of edges) {
      line.classList.toggle("found", k !== other && ends.includes(k) && ends.includes(other));
    }
    redraw();
  }

  const vertexOf = (event) => vertices.indexOf(event.target.closest(".vertex"));
  const toggle = (k) => choose(chosen.includes(k) ? -1 : k);

  // One variable at a time is a stop for Tab.
  function moveTo(k) {
    vertices.forEach((vertex, other) => (vertex.tabIndex = other === k ? 0 : -1));
    return vertices[k];
  }

  picture.onclick = (event) => toggle(vertexOf(event));
  picture.onkeydown = (event) => {
    const [k, step] = [vertexOf(event), STEPS[event.key]];
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (step) moveTo((k + step + vertices.length) % vertices.length).focus();
    else if (event.key === "Enter" || event.key === " ") toggle(k);
    else return;
    event.preventDefault();
  };
  addEventListener("keydown", (event) => event.key === "Escape" && choose(-1));
  byId("names").append(...names.map((name) => element("option", name)));
  search.oninput = () => {
    const wanted = search.value.trim().toLowerCase();
    const tests = [(x) => x === wanted, (x) => x.startsWith(wanted), (x) => x.includes(wanted)];
    const hits = tests.map((test) => names.findIndex((name) => test(name.toLowerCase())));
    choose(wanted ? (hits.find((k) => k >= 0) ?? -1) : -1);
  };
  moveTo(0);
  follow(slider, redraw);
  return (cells) => {
    const [k, other] = cells.map((text) => names.indexOf(text)).filter((own) => own >= 0);
    choose(k, other);
    moveTo(k).focus({ preventScroll: true });
    vertices[k].scrollIntoView({ block: "center", inline: "center" });
  };
}

const findInNetwork = byId("explorer") && setUpNetwork(byId("explorer"), byId("cut"), byId("find"));
for (const listing of all(document, ".listing")) setUpTable(listing, findInNetwork);
for (const controls of all(document, ".controls")) controls.hidden = false;
