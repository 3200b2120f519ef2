// How the levels nest: an icicle that runs from left to right. It uses the helpers of table.js.
const BOX_HEIGHT = 22, ICICLE_HEIGHT = 616, FIRST_COLUMN = 10, COLUMN_WIDTH = 220;

// `nested` counts a channel's children, including those that the file has no room for.
function plantTree(levels) {
  const unplaced = levels.slice(1).reduce((sum, level) => sum + level.unplaced, 0);
  const root = { name: "All levels", children: [], nested: levels[0].unplaced, depth: -1, leaders: [] };
  const strays = { ...root, name: "In no coarser channel", children: [], nested: unplaced, parent: root };
  let coarser = new Map();
  levels.forEach(({ level, rows }, depth) => {
    const own = new Map();
    for (const [channel, parentChannel, members, nested, leaders] of rows) {
      const parent = parentChannel >= 0 ? coarser.get(parentChannel) : depth ? strays : root;
      if (!parent) continue; // The file had no room for it.
      const hue = parent.hue ?? (parent.children.length * 137.5 + 210) % 360;
      own.set(channel, { name: `Channel ${channel}`, level, depth, parent, members, nested, leaders, hue, children: [] });
      parent.children.push(own.get(channel));
    }
    coarser = own;
  });
  strays.children.sort((a, b) => b.members - a.members);
  return { root, strays };
}

function describe(node) {
  return `${node.name} of level ${node.level}, with ${format(node.members)} members`;
}

function addButton(parent, text, className, action) {
  const button = add(parent, "button", text, className);
  button.addEventListener("click", () => {
    action();
    byId("trail").lastChild.focus({ preventScroll: true });
  });
  return button;
}

// Each box has room for a line, and what is left of the height goes by members.
function addChildren(into, node, from, height, columns, most = Infinity) {
  const room = Math.min(Math.floor(height / BOX_HEIGHT), most), left = node.children.length - from;
  const shown = node.children.slice(from, from + (left > room ? room - 1 : room)), rest = left - shown.length;
  const spare = height - BOX_HEIGHT * (shown.length + (rest > 0));
  const members = shown.reduce((sum, child) => sum + child.members, 0), stack = add(into, "div", "", "stack");
  for (const child of shown) {
    const branch = add(stack, "div", "", "branch"), own = BOX_HEIGHT + (spare * child.members) / members;
    const box = addButton(branch, "", "box", () => drawLevels(child));
    box.title = `${describe(child)}: ${child.leaders.join(", ")}`;
    box.style.cssText = `height:${own}px;width:${100 / columns}%;background:hsl(${child.hue} 55% ${Math.min(82 + 3 * child.depth, 94)}%)`;
    const label = add(box, "span");
    label.style.webkitLineClamp = Math.max(Math.floor((own - 4) / 18), 1);
    add(label, "b", `${format(child.members)}:`);
    child.leaders.forEach((name, place) => {
      label.append(place ? ", " : " ");
      add(label, "bdi", name);
    });
    if (columns > 1) addChildren(branch, child, 0, own, columns - 1);
  }
  if (!rest) return;
  const next = () => drawLevels(node, most < Infinity ? from + shown.length : 0);
  const more = addButton(stack, `${format(rest)} ${shown.length ? "more" : "channels"}`, "box rest", next);
  more.style.cssText = `height:${shown.length ? BOX_HEIGHT : height}px;width:${100 / columns}%`;
}

function drawLevels(node, from = 0) {
  const [trail, focus, icicle] = ["trail", "focus", "icicle"].map(byId), path = [];
  for (const part of [trail, focus, icicle]) part.replaceChildren();
  for (let each = node; each; each = each.parent) path.unshift(each);
  for (const each of path) addButton(trail, each.name, "", () => drawLevels(each));
  if (node.members) add(focus, "span", `${describe(node)}: `);
  for (const name of node.leaders) add(focus, "bdi", name, "chip");
  const listed = node.children.length, omitted = listed < node.nested ? `, of which the file has room for ${format(listed)}` : "";
  const page = from ? ` Starting from number ${format(from + 1)}.` : "";
  const note = add(focus, "p", `Channels ${node.members ? "within it" : "here"}: ${format(node.nested)}${omitted}.${page} `);
  if (from) addButton(note, "Back", "link", () => drawLevels(node, from - FIRST_COLUMN + 1));
  if (node === tree.root && tree.strays.nested) {
    addButton(note, `${format(tree.strays.nested)} finer channels lie in no coarser one.`, "link", () => drawLevels(tree.strays));
  }
  if (!listed) return;
  const below = nesting.slice(node === tree.strays ? 1 : node.depth + 1);
  const columns = Math.min(Math.max(Math.floor(icicle.clientWidth / COLUMN_WIDTH), 2), below.length);
  const headings = add(icicle, "div", "", "headings");
  if (node !== tree.strays) for (const { level } of below.slice(0, columns)) add(headings, "small", `Level ${level}`);
  const height = Math.min(ICICLE_HEIGHT, (listed - from) * BOX_HEIGHT * (columns > 1 ? 8 : 2));
  addChildren(icicle, node, from, height, columns, FIRST_COLUMN);
}

const nesting = JSON.parse(byId("nesting")?.textContent ?? "null"), tree = nesting && plantTree(nesting);
if (tree) drawLevels(tree.root);
