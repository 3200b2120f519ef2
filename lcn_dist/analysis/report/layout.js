// Places circles so that linked ones are near and none overlap. The same input gives the same picture.
const LAYOUT_STEPS = 400;
const SPACING_STEPS = 60;
const GOLDEN_ANGLE = 2.39996;
const FILLED_SHARE = 0.24;
const LEAST_RADIUS = 5;
const MOST_RADIUS = 85;
const MOST_STRETCH = 1.5;
const MARGIN = 6;

// A link is [place, place, edges]. It returns {x, y, radius} for each size, within the width and height.
function layOut(sizes, links, width, height) {
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const unit = Math.min(
    Math.sqrt((FILLED_SHARE * width * height) / (Math.PI * total)),
    MOST_RADIUS / Math.sqrt(Math.max(...sizes)),
  );
  const spots = sizes.map((size, place) => {
    const distance = 0.4 * Math.sqrt((place + 0.5) / sizes.length);
    return {
      x: width * (0.5 + distance * Math.cos(GOLDEN_ANGLE * place)),
      y: height * (0.5 + distance * Math.sin(GOLDEN_ANGLE * place)),
      radius: Math.max(unit * Math.sqrt(size), LEAST_RADIUS),
    };
  });

  const room = Math.sqrt((width * height) / Math.max(spots.length, 8));
  for (let step = 0; step < LAYOUT_STEPS; step++) {
    const heat = 1 - step / LAYOUT_STEPS;
    pullLinked(spots, links, room / 3, heat);
    repel(spots, room, heat);
    pullToCentre(spots, width, height, heat);
  }
  stretch(spots, "x", width);
  stretch(spots, "y", height);
  for (let step = 0; step < SPACING_STEPS; step++) {
    separate(spots, room / 7);
    keepInside(spots, width, height);
  }
  return spots;
}

// Moves two spots towards each other by `amount(gap between their rims, distance)`, or apart if it is negative.
function nudge(a, b, amount) {
  const distance = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const share = amount(distance - a.radius - b.radius, distance) / distance / 2;
  const dx = (b.x - a.x || 0.01) * share;
  const dy = (b.y - a.y || 0.01) * share;
  a.x += dx;
  a.y += dy;
  b.x -= dx;
  b.y -= dy;
}

function eachPair(spots, action) {
  spots.forEach((a, place) => spots.slice(0, place).forEach((b) => action(a, b)));
}

function pullLinked(spots, links, restingGap, heat) {
  const most = Math.max(...links.map((link) => link[2]));
  for (const [first, second, edges] of links) {
    nudge(spots[first], spots[second], (gap) => 0.15 * heat * Math.sqrt(edges / most) * (gap - restingGap));
  }
}

function repel(spots, room, heat) {
  const charge = 0.03 * heat * room * room;
  eachPair(spots, (a, b) => nudge(a, b, (gap, distance) => Math.min(gap, 0) / 2 - charge / (distance + 20)));
}

// The pull is weaker along the longer side, so that the picture takes the shape of its frame.
function pullToCentre(spots, width, height, heat) {
  for (const spot of spots) {
    spot.x += 0.07 * heat * (height / width) * (width / 2 - spot.x);
    spot.y += 0.07 * heat * (width / height) * (height / 2 - spot.y);
  }
}

// Centres the spots along one axis, and spreads them towards its ends.
function stretch(spots, axis, length) {
  const low = Math.min(...spots.map((spot) => spot[axis]));
  const high = Math.max(...spots.map((spot) => spot[axis]));
  const free = length - 2 * Math.max(...spots.map((spot) => spot.radius + MARGIN));
  const factor = Math.min(free / (high - low || 1), MOST_STRETCH);
  for (const spot of spots) spot[axis] = length / 2 + factor * (spot[axis] - (low + high) / 2);
}

function separate(spots, leastGap) {
  eachPair(spots, (a, b) => nudge(a, b, (gap) => Math.min(gap - leastGap, 0)));
}

function keepInside(spots, width, height) {
  for (const spot of spots) {
    const edge = spot.radius + MARGIN;
    spot.x = Math.min(Math.max(spot.x, edge), width - edge);
    spot.y = Math.min(Math.max(spot.y, edge), height - edge);
  }
}
