"use strict";
// The page holds all its variables, edges and rows as data. Labels are only ever set as text.
const all = (root, selector) => Array.from(root.querySelectorAll(selector));
const byId = (id) => document.getElementById(id);
const decoded = ([values, codes]) => codes.map((code) => values[code]);
const folded = (text) => text.trim().toLowerCase();
const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };
const MORE_ROWS = 500;
const MOST_SUGGESTED = 20;
// A neighbourhood has so many seats, on an oval of these radii.
const SEATS = 16;
const OVAL = [55, 105];
const LONGEST_LABEL = 19;
// A tap may miss a thin line by so many pixels.
const NEAR = [0, -4, 4, -8, 8];

function filled(made, text, attributes) {
  made.textContent = text;
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

const element = (tag, text = "", attributes = {}) => filled(document.createElement(tag), text, attributes);
const shape = (tag, attributes, text = "") =>
  filled(document.createElementNS(byId("explorer").namespaceURI, tag), text, attributes);

// Run now, on each input, and when Back has filled the control in again.
function follow(control, update) {
  control.addEventListener("input", update);
  addEventListener("pageshow", () => setTimeout(update));
  update();
}

// Make one of some items the stop for Tab. Arrows move among them, and Enter chooses.
function setUpKeys(root, selector, choose) {
  root.onkeydown = (event) => {
    const [items, here] = [all(root, selector), event.target.closest(selector)];
    if (!here || event.altKey || event.ctrlKey || event.metaKey) return;
    if (STEPS[event.key]) {
      const next = items.at((items.indexOf(here) + STEPS[event.key]) % items.length);
      [here.tabIndex, next.tabIndex] = [-1, 0];
      next.focus();
    } else if (event.key === "Enter" || event.key === " ") choose(here);
    else return;
    event.preventDefault();
  };
}

class Graph {
  constructor(data) {
    Object.assign(this, data);
    const [words, colours] = [data.words, data.colours].map(decoded);
    this.edges = data.first.map((first, k) => ({
      number: k,
      ends: [first, data.second[k]],
      value: data.values[k],
      strength: data.strengths[k],
      words: words[k],
      colour: colours[k],
    }));
    // Of two equal keys a map keeps the later, which is the full name.
    const known = [this.labels, this.stems, this.names].flatMap((own) => own.map((name, k) => [name, k]));
    this.exactly = new Map(known);
    this.loosely = new Map(known.map(([name, k]) => [folded(name), k]));
    this.edgesAt = this.names.map(() => []);
    const strongestFirst = [...this.edges].sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
    for (const edge of strongestFirst) for (const end of edge.ends) this.edgesAt[end].push(edge);
  }

  twins(k) {
    return [...this.names.keys()].filter((other) => this.stemOf[other] === this.stemOf[k]);
  }

  isPaired(k) {
    return this.sideOf[k] < this.titles.length;
  }

  // An edge and all its twins have the same orbit.
  orbit([a, b]) {
    const isAcross = this.sideOf[a] !== this.sideOf[b] && this.isPaired(a) && this.isPaired(b);
    return [...[this.stemOf[a], this.stemOf[b]].sort(), isAcross].join();
  }

  // Twin neighbours of twin variables have the same seat.
  seat(k, far) {
    const count = this.titles.length;
    return `${this.stemOf[far]} ${this.isPaired(far) ? (this.sideOf[far] - this.sideOf[k] + count) % count : 0}`;
  }

  label(k, far) {
    const isClear = this.sideOf[k] === this.sideOf[far] || this.stems[far] === this.names[far];
    return isClear ? this.labels[far] : `${this.labels[far]} (${this.titles[this.sideOf[far]]})`;
  }

  described({ ends, value, words }) {
    return `${ends.map((end) => this.names[end]).join(" with ")}: ${value.toFixed(3)}, ${words}`;
  }

  // Return the variable of exactly this name or stem, or -1. Letter case matters only between two names.
  named(text) {
    return this.exactly.get(text) ?? this.loosely.get(folded(text)) ?? -1;
  }

  containing(text) {
    const wanted = folded(text);
    const places = this.names.map((name) => name.toLowerCase().indexOf(wanted));
    return [...places.keys()].filter((k) => places[k] >= 0).sort((a, b) => places[a] - places[b]);
  }
}

const farEnd = (edge, k) => edge.ends.find((end) => end !== k);

function drawnNeighbourhood(graph, k, seats, isShown, isMarked) {
  const picture = shape("svg", { viewBox: "-200 -122 400 244", role: "img", "aria-label": `The edges at ${graph.names[k]}` });
  for (const edge of graph.edgesAt[k].filter(isShown)) {
    const far = farEnd(edge, k);
    const seat = seats.indexOf(graph.seat(k, far));
    if (seat < 0) continue;
    const places = seats.length + (seats.length % 2);
    const angle = (2 * Math.PI * (seat + 0.5)) / places;
    const [x, y] = [OVAL[0] * Math.sin(angle), -OVAL[1] * Math.cos(angle)];
    const line = { d: `M0,0L${x},${y}`, "data-edge": edge.number };
    if (isMarked(edge.ends)) picture.append(shape("path", { ...line, class: "found" }));
    const look = { stroke: edge.colour, "stroke-width": 1 + 7 * Math.abs(edge.value) };
    picture.append(shape("path", { ...line, ...look, class: edge.value < 0 ? "edge negative" : "edge" }));

    const [vertex, label] = [shape("g", { class: "vertex", "data-variable": far }), graph.label(k, far)];
    const text = label.length > LONGEST_LABEL ? `${label.slice(0, 10)}\u2026${label.slice(-8)}` : label;
    vertex.append(
      shape("title", {}, graph.names[far]),
      shape("circle", { cx: x, cy: y, r: 5 }),
      shape("text", { x: x + 9 * Math.sign(x), y, "text-anchor": x > 0 ? "start" : "end" }, text),
    );
    picture.append(vertex);
  }
  picture.append(shape("circle", { r: 8, class: isMarked([k, k]) ? "centre found" : "centre" }));
  return picture;
}

function listedNeighbours(graph, k, isMarked) {
  const list = element("ul", graph.edgesAt[k].length ? "" : "None in the graph.");
  for (const edge of graph.edgesAt[k]) {
    const [far, item] = [farEnd(edge, k), element("li")];
    item.classList.toggle("marked", isMarked(edge.ends));
    item.append(element("button", graph.names[far], { "data-variable": far }));
    item.append(`: ${edge.value.toFixed(3)}, ${edge.words}`);
    list.append(item);
  }
  return list;
}

// Return a function that shows a variable, with its edge to another one and that edge's twins.
function setUpNetwork(graph) {
  const [section, picture, slider, search] = ["network", "explorer", "cut", "find"].map(byId);
  const lines = all(picture, ".edge");
  let [chosen, marked, wholeCut] = [[], "", slider.value];
  const isMarked = (ends) => graph.orbit(ends) === marked;
  const isShown = (edge) => edge.strength >= slider.valueAsNumber || isMarked(edge.ends);

  function drawNeighbourhoods() {
    const spokes = chosen.flatMap((k) => graph.edgesAt[k].filter(isShown).map((edge) => [k, edge]));
    const rank = ([, edge]) => 2 * isMarked(edge.ends) + edge.strength;
    const seatOf = ([k, edge]) => graph.seat(k, farEnd(edge, k));
    const seats = [...new Set(spokes.sort((a, b) => rank(b) - rank(a)).map(seatOf))].slice(0, SEATS);
    const cards = chosen.map((k) => {
      const card = element("div");
      card.append(element("h3", `Neighbours of ${graph.names[k]}`));
      card.append(drawnNeighbourhood(graph, k, seats, isShown, isMarked), listedNeighbours(graph, k, isMarked));
      return card;
    });
    byId("neighbours").replaceChildren(...cards);
    return new Set(spokes.filter((own) => seats.includes(seatOf(own))).map(([, edge]) => edge)).size;
  }

  function redraw() {
    for (const line of chosen.length ? [] : lines) line.classList.toggle("off", !isShown(graph.edges[line.dataset.edge]));
    const drawn = drawNeighbourhoods();
    section.classList.toggle("focused", chosen.length > 0);
    const own = new Set(chosen.flatMap((k) => graph.edgesAt[k]));
    byId("shown").value = chosen.length ? drawn : all(picture, ".edge:not(.off)").length;
    byId("among").textContent = chosen.length ? `the ${own.size} edges that are listed` : `${graph.edges.length} edges`;
    byId("cut-value").value = slider.value;
    byId("cut-words").hidden = slider.valueAsNumber === 0;
  }

  function choose(k, other = -1) {
    if (!chosen.length) wholeCut = slider.value;
    [chosen, marked] = [k < 0 ? [] : graph.twins(k), other < 0 ? "" : graph.orbit([k, other])];
    slider.value = k < 0 ? wholeCut : 0;
    byId("said").value = "";
    redraw();
  }

  function go(k, other) {
    choose(k, other);
    search.value = "";
    byId("whole").focus({ preventScroll: true });
    byId("finder").scrollIntoView();
  }

  function clear() {
    if (!chosen.length) return;
    choose(-1);
    search.value = "";
    picture.querySelector("[tabindex='0']")?.focus({ preventScroll: true });
  }

  function find() {
    const text = search.value;
    const [exact, others] = text.trim() ? [graph.named(text), graph.containing(text)] : [-1, []];
    choose(exact >= 0 ? exact : (others[0] ?? -1));
    byId("names").replaceChildren(...others.slice(0, MOST_SUGGESTED).map((k) => element("option", graph.names[k])));
    if (exact < 0 && text.trim()) {
      const instead = others.length ? ` This is the first of ${others.length} whose names contain it.` : "";
      byId("said").value = `No variable is called \u201c${text.trim()}\u201d.${instead}`;
    }
    if (chosen.length) byId("finder").scrollIntoView();
  }

  function edgeNear({ clientX, clientY }) {
    const under = NEAR.flatMap((x) => NEAR.map((y) => document.elementFromPoint(clientX + x, clientY + y)));
    return graph.edges[under.find((own) => own?.dataset.edge)?.dataset.edge];
  }

  byId("stage").onclick = (event) => {
    const vertex = event.target.closest("[data-variable]");
    if (vertex) return go(Number(vertex.dataset.variable));
    const edge = edgeNear(event);
    byId("said").value = edge ? graph.described(edge) : "";
  };
  picture.querySelector(".vertex").tabIndex = 0;
  setUpKeys(picture, ".vertex", (vertex) => go(Number(vertex.dataset.variable)));
  addEventListener("keydown", (event) => event.key === "Escape" && clear());
  byId("whole").onclick = clear;
  search.oninput = find;
  follow(slider, redraw);
  return go;
}

function comparison(heading, cells) {
  const { first } = heading.dataset;
  const isAscending = heading.ariaSort ? heading.ariaSort === "descending" : first === "least";
  const words = new Intl.Collator(undefined, { numeric: true });
  const size = first === "strongest" ? Math.abs : Number;
  const number = (text) => size(parseFloat(text.replace("inf", "Infinity")));
  const isNumber = heading.classList.contains("n");
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = isAscending ? "ascending" : "descending";
  return (one, other) => {
    const [a, b] = [cells[one], cells[other]];
    if (a === "" || b === "") return (a === "") - (b === ""); // Blanks go last either way.
    const order = isNumber ? number(a) - number(b) || 0 : words.compare(a, b);
    return isAscending ? order : -order;
  };
}

function setUpTable(listing, { columns: coded, ends }, graph, go) {
  const [body, search, more] = ["tbody", "input", ".more"].map((x) => listing.querySelector(x));
  const [columns, headings] = [coded.map(decoded), all(listing, "th")];
  const order = [...columns[0].keys()];
  let room = body.rows.length;

  // A word that is a variable's name finds that variable, and no other whose name contains it.
  function testFor(word) {
    const k = ends.length ? graph.named(word) : -1;
    const has = (row) => columns.some((own) => own[row].toLowerCase().includes(word.toLowerCase()));
    return k < 0 ? has : (row) => ends.some((own) => graph.stemOf[own[row]] === graph.stemOf[k]);
  }

  function rowOf(row, place) {
    const made = element("tr", "", ends.length ? { "data-row": row, tabindex: place ? -1 : 0 } : {});
    made.append(...columns.map((own, k) => element("td", own[row], { class: headings[k].className })));
    return made;
  }

  function redraw() {
    const query = search.value.trim();
    const words = ends.length && graph.named(query) >= 0 ? [query] : query.split(/\s+/).filter(Boolean);
    const tests = words.map(testFor);
    const rows = order.filter((row) => tests.every((test) => test(row)));
    body.replaceChildren(...rows.slice(0, room).map(rowOf));
    listing.querySelector("output").value = query && `${rows.length} of ${order.length} rows match \u201c${query}\u201d.`;
    more.hidden = rows.length <= room;
    more.querySelector("span").textContent = `The first ${room} of ${rows.length} rows are shown.`;
  }

  function show(made) {
    const [k, other] = ends.map((own) => own[made.dataset.row]);
    if (k >= 0) go(k, other);
  }

  for (const heading of headings) {
    heading.replaceChildren(element("button", heading.textContent));
    heading.onclick = () => order.sort(comparison(heading, columns[heading.cellIndex])) && redraw();
  }
  more.querySelector("button").onclick = () => (room += MORE_ROWS) && redraw();
  body.onclick = (event) => getSelection().isCollapsed && show(event.target.closest("tr"));
  setUpKeys(body, "tr", show);
  follow(search, redraw);
}

const contents = JSON.parse(byId("contents").textContent);
const graph = contents.graph && new Graph(contents.graph);
const go = graph && setUpNetwork(graph);
for (const listing of all(document, ".listing")) setUpTable(listing, contents.tables[listing.id], graph, go);
for (const controls of all(document, ".controls")) controls.hidden = false;
