"use strict";

// Terms are strings in their printed form. Text from the graph only ever becomes text nodes.

const POLL_MS = 1000;
const MOST_ROWS = 500;
const NEIGHBOURS = 14;
const SVG = "http://www.w3.org/2000/svg";

const byId = (id) => document.getElementById(id);

function element(tag, attributes, ...children) {
  const node = tag.startsWith("svg:") ? document.createElementNS(SVG, tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

async function request(path, options) {
  // A URL with a password in it cannot be fetched, so the page's own is not the base.
  const response = await fetch(new URL(path, location.origin + location.pathname), options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const getJson = async (path, parameters) => (await request(`${path}?${new URLSearchParams(parameters)}`)).json();

/** Fills the element `id` with what `make` gives, or with its error, unless a later call has overtaken this one. */
async function fill(id, make) {
  const target = byId(id);
  const turn = (target.turn = Symbol());
  const nodes = await make().catch((error) => [element("p", { class: "error" }, error.message)]);
  if (target.turn === turn) target.replaceChildren(...nodes);
}

const isValue = (term) => term.startsWith('"') || term.startsWith("<<(");
/** The term as a parameter. In brackets, an IRI is not taken for a prefixed name. */
const exactly = (term) => (isValue(term) ? term : `<${term}>`);
const localName = (term) => term.split(/[/#]/).findLast((part) => part) ?? term;
const linkTo = (term) => `#${new URLSearchParams({ entity: exactly(term) })}`;

function show(value, labels = {}) {
  if (typeof value !== "string") return value === null ? "" : JSON.stringify(value);
  if (isValue(value)) return element("bdi", { title: value }, value.replace(/^"(.*)"\^\^<[^>]*>$/s, "$1"));
  const name = Object.hasOwn(labels, value) ? labels[value] : localName(value);
  return element("a", { href: linkTo(value), title: value }, element("bdi", {}, name));
}

function table(headings, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", { class: "rows" }, line("th", headings), ...rows.map((row) => line("td", row)));
}

/** A table of JSON objects, of which the columns in `plain` hold no terms. */
function tableOf(objects, labels, plain = /^label_*$/) {
  const columns = Object.keys(objects[0]);
  const cell = (row, column) => (plain?.test(column) ? (row[column] ?? "") : show(row[column], labels));
  return table(columns, objects.slice(0, MOST_ROWS).map((row) => columns.map((column) => cell(row, column))));
}

async function search() {
  const text = byId("search").value.trim();
  if (!text) return [];
  const hits = await getJson("search", { text });
  const exact = await getJson("entity", { term: text });
  if (exact.leaving.length + exact.entering.length > 0 && !hits.some((hit) => hit.entity === exact.term)) {
    hits.unshift({ entity: exact.term, label: exact.labels[exact.term] });
  }
  if (hits.length === 0) return [element("p", {}, "No label has this text.")];
  const row = ({ entity, label }) => [show(entity, label ? { [entity]: label } : {}), entity];
  return [table(["label", "entity"], hits.map(row))];
}

async function query() {
  const headers = { "Content-Type": "application/sparql-query", Accept: "application/x-ndjson" };
  const response = await request("sparql", { method: "POST", headers, body: byId("query").value });
  const lines = (await response.text()).split("\n").filter((line) => line);
  const shown = lines.length > MOST_ROWS ? `, of which the first ${MOST_ROWS} are shown` : "";
  const count = `${lines.length.toLocaleString("en")} row${lines.length === 1 ? "" : "s"}`;
  const note = element("p", {}, `${count} in epoch ${response.headers.get("Tripletide-Epoch")}${shown}`);
  const rows = lines.slice(0, MOST_ROWS).map((line) => JSON.parse(line));
  return rows.length > 0 ? [note, tableOf(rows, {}, null)] : [note];
}

/** The entity in the middle, and some of its neighbours around it. */
function neighbourhood({ term, leaving, entering, labels }) {
  const edges = new Map();
  for (const [, predicate, object] of leaving) if (!isValue(object)) edges.set(object, { predicate, isLeaving: true });
  for (const [subject, predicate] of entering) if (!edges.has(subject)) edges.set(subject, { predicate, isLeaving: false });
  edges.delete(term);
  const vertex = (name, x, y, radius, kind) => {
    const text = Object.hasOwn(labels, name) ? labels[name] : localName(name);
    return element("svg:a", { href: linkTo(name), class: kind },
      element("svg:title", {}, name),
      element("svg:circle", { cx: x, cy: y, r: radius }),
      element("svg:text", { x, y: y + radius + 13 }, text.length > 20 ? `${text.slice(0, 19)}…` : text));
  };
  const drawn = [...edges].slice(0, NEIGHBOURS);
  const parts = drawn.flatMap(([name, { predicate, isLeaving }], place) => {
    const angle = (2 * Math.PI * (place + 0.25)) / drawn.length;
    const at = (share) => [280 + 215 * share * Math.cos(angle), 150 + 130 * share * Math.sin(angle)];
    const [[x1, y1], [x2, y2]] = isLeaving ? [at(0.1), at(0.95)] : [at(0.95), at(0.1)];
    const line = element("svg:line", { x1, y1, x2, y2, "marker-end": "url(#arrow)" }, element("svg:title", {}, predicate));
    return [line, vertex(name, ...at(1), 4, "")];
  });
  const arrow = element("svg:marker", { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" },
    element("svg:path", { d: "M0 1L8 4L0 7z" }));
  return element("svg:svg", { viewBox: "0 0 560 310", role: "img", "aria-label": "The neighbours" }, arrow, ...parts, vertex(term, 280, 150, 9, "top"));
}

async function entity() {
  const term = new URLSearchParams(location.hash.slice(1)).get("entity");
  if (!term) return [];
  const about = await getJson("entity", { term });
  const { labels } = about;
  const results = [];
  for (const { name } of await getJson("results", {})) {
    const rows = await getJson(`results/${encodeURIComponent(name)}`, { key: term }).catch(() => []);
    if (rows.length > 0) results.push(element("h3", {}, name), tableOf(rows, labels));
  }
  const triples = (title, headings, all, places) => all.length === 0 ? [] : [
    element("h3", {}, all.length < about.most ? title : `${title}: the first ${about.most}`),
    element("div", { class: "scroll" }, table(headings, all.map((triple) => places.map((place) => show(triple[place], labels))))),
  ];
  return [element("div", { class: "pair" },
    element("section", {},
      element("h2", {}, show(about.term, labels)),
      element("p", {}, about.term),
      ...triples("Its triples", ["predicate", "object"], about.leaving, [1, 2]),
      ...triples("Triples that point to it", ["subject", "predicate"], about.entering, [0, 1])),
    element("section", {}, element("h2", {}, "Neighbourhood"), neighbourhood(about), ...results))];
}

async function report() {
  // The server has escaped all text of the report.
  const page = new DOMParser().parseFromString(await (await request("report")).text(), "text/html");
  const heading = page.querySelector("h1");
  document.title = byId("title").textContent = heading.textContent || "tripletide";
  heading.remove();
  return [...page.body.children];
}

/** Shows each new epoch. It rests four times as long as that takes, so an open page cannot keep the server busy. */
async function follow(shownEpoch) {
  const started = performance.now();
  try {
    const { epoch, triples } = await getJson("health", {});
    if (epoch !== shownEpoch) await Promise.all([fill("entity", entity), fill("report", report)]);
    byId("status").textContent = `Epoch ${epoch}, ${triples.toLocaleString("en")} triples`;
    const graphs = (await getJson("results", {})).map(({ name }) => `<urn:tripletide:${name}>`);
    byId("graphs").textContent = graphs.length > 0 ? `Results as graphs: ${graphs.join(" ")}` : "";
    shownEpoch = epoch;
  } catch {
    byId("status").textContent = "The server does not answer.";
    shownEpoch = null;
  }
  setTimeout(follow, Math.max(POLL_MS, 4 * (performance.now() - started)), shownEpoch);
}

for (const [form, target, make] of [["search-form", "hits", search], ["query-form", "answer", query]]) {
  byId(form).addEventListener("submit", (event) => {
    event.preventDefault();
    fill(target, make);
  });
}
addEventListener("hashchange", () => fill("entity", entity));
follow(null);
