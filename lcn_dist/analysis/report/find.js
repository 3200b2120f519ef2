// Finding a node on the map. node_index.py describes the data, which are unpacked at the first search.
const MOST_FOUND = 6;
let nodeIndex;

async function readSide(stored) {
  const names = (await unpackText(stored.names)).split("\n").slice(0, -1);
  if (stored.integers) {
    let name = 0n;
    names.forEach((step, line) => {
      if (step) names[line] = String((name += BigInt(step)));
    });
  }
  const planes = await Promise.all(stored.planes.map(unpackBytes));
  return { names, planes, searched: stored.integers ? names : names.map((name) => name.toLowerCase()) };
}

async function readIndex() {
  const stored = dataOf("node-index");
  return { share: stored.share, sides: await Promise.all(stored.sides.map(readSide)) };
}

function communitiesAt({ names, planes }, first) {
  const numbers = [];
  for (let line = first; line === first || names[line] === ""; line++) {
    numbers.push(planes.reduceRight((number, plane) => 256 * number + plane[line], 0) - 1);
  }
  return numbers.filter((number) => number >= 0);
}

// Whole names come before those that only hold the query.
function nodesMatching(sides, query) {
  const whole = [];
  const partial = [];
  sides.forEach((side, sideNumber) => {
    side.searched.forEach((name, line) => {
      const list = name === query ? whole : partial;
      if (list.length <= MOST_FOUND && name.includes(query)) {
        list.push({ name: side.names[line], sideNumber, communities: communitiesAt(side, line) });
      }
    });
  });
  return whole.concat(partial);
}

function addFound(list, { name, sideNumber, communities }) {
  const item = add(list, "li");
  const heading = dataOf("sides")[sideNumber];
  add(item, "bdi", name, "chip");
  add(item, "span", `${heading ? `(${heading}) ` : ""}is in ${communities.length ? "" : "no community"}`);

  for (const number of communities) {
    const circle = atlas.communities.get(number);
    if (circle) addButton(item, `Community ${number}`, "link", () => showCircle(circle));
    else add(item, "span", `Community ${number} (not on the map)`, "note");
  }
}

async function findNode() {
  const index = await (nodeIndex ??= readIndex());
  await mapIsOpen;

  const list = byId("found");
  const query = byId("find").value.trim().toLowerCase();
  list.replaceChildren();
  list.dataset.query = query;
  if (!query) return;

  const found = nodesMatching(index.sides, query);
  for (const node of found.slice(0, MOST_FOUND)) addFound(list, node);
  if (found.length > MOST_FOUND) add(list, "li", "More nodes match. Type more of the name.", "note");
  if (!found.length) add(list, "li", "No node matches.", "note");
  if (index.share < 1) {
    add(list, "li", `The file has room for the ${format(100 * index.share, 1)}% of the nodes with most edges.`, "note");
  }

  const circle = found[0]?.communities.map((number) => atlas.communities.get(number)).find(Boolean);
  if (circle) showCircle(circle);
}

byId("find")?.addEventListener("input", findNode);
