// The map. A view shows one page of a list of circles: a whole layer, or the children of one circle.
const PLURALS = { group: "groups", community: "communities", part: "parts" };
const LETTER_WIDTH = 6.6;
const atlas = { layers: [], communities: new Map(), page: 0 };

function readLayer(stored, above) {
  const layer = { kind: stored.kind, total: stored.total };
  layer.circles = stored.number.map((number, place) => {
    const parent = above?.circles[stored.parent[place]];
    const circle = {
      layer,
      number,
      parent,
      size: stored.size[place],
      second: stored.second?.[place],
      inside: stored.inside?.[place],
      leaving: stored.leaving?.[place],
      leaders: stored.leaders[place].split("\n"),
      hue: parent?.hue ?? (place * 137.5 + 210) % 360,
      children: [],
      links: new Map(),
    };
    parent?.children.push(circle);
    return circle;
  });

  const [firsts, seconds, edges] = stored.links;
  firsts.forEach((first, link) => layer.circles[first].links.set(layer.circles[seconds[link]], edges[link]));
  return layer;
}

function counted(count, kind) {
  return `${format(count)} ${count === 1 ? kind : PLURALS[kind]}`;
}

function nameOf(circle) {
  const kind = circle.layer.kind;
  return `${kind[0].toUpperCase()}${kind.slice(1)} ${circle.number}`;
}

function describe(circle) {
  let text = `${nameOf(circle)}: ${format(circle.size)} nodes`;
  if (circle.second !== undefined) {
    const [first, second] = dataOf("sides");
    text += ` (${first}: ${format(circle.size - circle.second)}, ${second}: ${format(circle.second)})`;
  }
  if (circle.inside === undefined) return `${text}.`;
  return `${text}, with ${format(circle.inside)} edges among them and ${format(circle.leaving)} to others.`;
}

function showLayer(layer) {
  drawView({ layer, circles: layer.circles, from: 0 });
}

function showInside(parent) {
  drawView({ parent, layer: parent.children[0].layer, circles: parent.children, from: 0 });
}

// Among its siblings, or in its whole layer if that fits on a page.
function showCircle(chosen) {
  const parent = chosen.layer.circles.length > atlas.page ? chosen.parent : undefined;
  const circles = parent?.children ?? chosen.layer.circles;
  const place = circles.indexOf(chosen);
  drawView({ parent, layer: chosen.layer, circles, from: place - (place % atlas.page), chosen });
}

function drawView(view) {
  const shown = view.circles.slice(view.from, view.from + atlas.page);
  drawScales(view);
  drawTrail(view, shown);
  drawPicture(view, shown);
  drawDetails(view.chosen ?? view.parent);
}

function drawScales(view) {
  const scales = byId("scales");
  scales.replaceChildren();
  for (const layer of atlas.layers) {
    const button = addButton(scales, counted(layer.total, layer.kind), "", () => showLayer(layer));
    button.setAttribute("aria-pressed", layer === view.layer && !view.parent);
  }
}

function drawTrail(view, shown) {
  const trail = byId("trail");
  trail.replaceChildren();

  const path = [];
  for (let circle = view.parent; circle; circle = circle.parent) path.unshift(circle);
  if (path.length) addButton(trail, "Whole graph", "link step", () => showLayer(path[0].layer));
  for (const circle of path) addButton(trail, nameOf(circle), "link step", () => showInside(circle));

  const { layer, circles, from } = view;
  let note = counted(circles.length, layer.kind);
  if (shown.length < circles.length) note = `${format(from + 1)} to ${format(from + shown.length)} of ${note}, by size`;
  if (layer.circles.length < layer.total) {
    note += `. The file has room for the ${format(layer.circles.length)} largest of all ${format(layer.total)}`;
  }
  add(trail, "span", `${note}.`, "note");

  const turn = (pages) => () => drawView({ ...view, from: from + pages * atlas.page, chosen: undefined });
  if (from > 0) addButton(trail, "Previous", "link", turn(-1));
  if (from + shown.length < circles.length) addButton(trail, "Next", "link", turn(1));
}

function addShape(parent, tag, attributes, text = "") {
  const shape = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return parent.appendChild(shape);
}

function linksAmong(circles) {
  const links = [];
  circles.forEach((circle, place) => {
    for (const [other, edges] of circle.links) {
      if (circles.includes(other)) links.push([place, circles.indexOf(other), edges]);
    }
  });
  return links;
}

function drawPicture(view, shown) {
  const map = byId("map");
  const width = map.clientWidth;
  const height = shown.length > 12 ? 560 : 420;
  map.replaceChildren();
  map.setAttribute("viewBox", `0 0 ${width} ${height}`);

  const links = linksAmong(shown);
  const spots = layOut(shown.map((circle) => circle.size), links, width, height);
  const most = Math.max(...links.map((link) => link[2]), 10);
  const widest = Math.min(400 / links.length, 8);
  for (const [first, second, edges] of links) {
    const ends = { x1: spots[first].x, y1: spots[first].y, x2: spots[second].x, y2: spots[second].y };
    const line = addShape(map, "line", { ...ends, "stroke-width": 0.7 + (widest * edges) / most });
    addShape(line, "title", {}, `${nameOf(shown[first])} and ${nameOf(shown[second])}: ${format(edges)} edges`);
  }
  shown.forEach((circle, place) => drawCircle(view, circle, spots[place]));
}

function drawCircle(view, circle, { x, y, radius }) {
  const attributes = { transform: `translate(${x} ${y})`, role: "button", tabindex: 0, "aria-label": nameOf(circle) };
  const group = addShape(byId("map"), "g", attributes);
  group.classList.toggle("chosen", circle === view.chosen);
  group.classList.toggle("opens", circle.children.length > 0);
  addShape(group, "title", {}, `${describe(circle)}\n${circle.leaders.join(", ")}`);
  addShape(group, "circle", { r: radius, fill: `hsl(${circle.hue} 60% 83%)`, stroke: `hsl(${circle.hue} 40% 55%)` });

  // The number, and under it as many names as there is room for.
  const letters = Math.floor((1.75 * radius) / LETTER_WIDTH);
  const names = circle.leaders.slice(0, Math.floor(radius / 17));
  const lines = radius < 10 ? [] : [circle.number, ...names.map((name) => shorten(name, letters))];
  lines.forEach((line, place) => addShape(group, "text", { y: 14 * (place - (lines.length - 1) / 2) }, line));

  const open = () => (circle.children.length ? showInside(circle) : drawView({ ...view, chosen: circle }));
  group.addEventListener("click", open);
  group.addEventListener("keydown", (event) => event.key === "Enter" && open());
}

function shorten(name, most) {
  const letters = [...name];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : name;
}

function drawDetails(circle) {
  const details = byId("details");
  details.replaceChildren();
  if (!circle) return;

  add(details, "span", `${describe(circle)} Best connected: `);
  for (const name of circle.leaders) add(details, "bdi", name, "chip");
}

async function openMap() {
  const stored = dataOf("map-data");
  atlas.page = stored.page;
  for (const packed of stored.layers) {
    atlas.layers.push(readLayer(JSON.parse(await unpackText(packed)), atlas.layers.at(-1)));
  }

  const communities = atlas.layers.find((layer) => layer.kind === "community");
  for (const circle of communities?.circles ?? []) atlas.communities.set(circle.number, circle);

  // It opens on the communities, or on their finest groups that fit on a page.
  const fitting = atlas.layers.filter((layer) => layer.kind !== "part" && layer.total <= atlas.page);
  if (atlas.layers.length) showLayer(fitting.at(-1) ?? atlas.layers[0]);
}

const mapIsOpen = byId("map") && openMap();
