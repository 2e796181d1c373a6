// The sky in Mollweide's projection of ecliptic coordinates, with longitude rising to the left.

const RADIAN = Math.PI / 180;

/** Where a point lies in an ellipse of half-axes 1 and 1, with y downwards. */
function mollweide(longitude, latitude) {
  const target = Math.PI * Math.sin(latitude * RADIAN);
  // Bisection, since Newton's method stalls at the poles.
  let [low, high] = [-Math.PI / 2, Math.PI / 2];
  for (let step = 0; step < 20; step++) {
    const middle = (low + high) / 2;
    if (2 * middle + Math.sin(2 * middle) < target) low = middle;
    else high = middle;
  }
  return [((180 - longitude) / 180) * Math.cos(low), -Math.sin(low)];
}

/** The longitude and latitude at x and y. A point outside the ellipse takes those of its edge. */
function unproject(x, y) {
  const angle = Math.asin(Math.max(-1, Math.min(1, -y)));
  const across = Math.max(-1, Math.min(1, x / Math.cos(angle)));
  return [180 - 180 * across, Math.asin((2 * angle + Math.sin(2 * angle)) / Math.PI) / RADIAN];
}

/** The points at which a map is coloured, row by row. */
const SKY_GRID = { width: 240, height: 120 };
SKY_GRID.points = Array.from({ length: SKY_GRID.width * SKY_GRID.height }, (_, index) => {
  const [column, row] = [index % SKY_GRID.width, Math.floor(index / SKY_GRID.width)];
  return unproject((2 * column + 1) / SKY_GRID.width - 1, (2 * row + 1) / SKY_GRID.height - 1);
});

/**
 * Adds a map. `colourAt(index)` colours each point of `SKY_GRID`, if it is given. Each pulsar has a
 * `name`, `longitude`, `latitude`, `share` of the weight, and perhaps a `tag` that marks it as a pick.
 * `describe(longitude, latitude)` gives a tooltip's line for the map itself.
 */
function skyMap(host, look, { colourAt, pulsars, describe }) {
  const width = Math.min(look.width, 900);
  const a = width / 2 - 34;
  const [b, centreX, centreY] = [a / 2, width / 2, a / 2 + 10];
  const ctx = surface(host, look, a + 38, width);
  const at = (longitude, latitude) => {
    const [x, y] = mollweide(longitude, latitude);
    return [centreX + a * x, centreY + b * y];
  };
  const outline = () => {
    ctx.beginPath();
    ctx.ellipse(centreX, centreY, a, b, 0, 0, 2 * Math.PI);
  };
  ctx.save();
  outline();
  ctx.clip();
  if (colourAt) {
    const fill = (set) => SKY_GRID.points.forEach((_, index) => set(index, colourAt(index)));
    ctx.drawImage(raster(SKY_GRID.width, SKY_GRID.height, fill), centreX - a, centreY - b, 2 * a, 2 * b);
  }
  ctx.restore();
  const lettered = graticule(ctx, look, at);
  Object.assign(ctx, { strokeStyle: look.faint, lineWidth: 1 });
  outline();
  ctx.stroke();
  write(ctx, "Ecliptic longitude and latitude", centreX, centreY + b + 18, look.muted);

  const heaviest = pulsars.reduce((most, { share }) => Math.max(most, share), 0);
  const largest = Math.max(4, (a / 28) * Math.min(1, 6 / Math.sqrt(pulsars.length)));
  const dots = pulsars.toSorted((one, other) => other.share - one.share).map((pulsar) => {
    const [x, y] = at(pulsar.longitude, pulsar.latitude);
    return { ...pulsar, x, y, radius: Math.max(2, largest * Math.sqrt(pulsar.share / heaviest)) };
  });
  for (const { x, y, radius } of dots.filter((dot) => !dot.tag)) {
    mark(ctx, "dot", x, y, "#fff", radius);
    mark(ctx, "ring", x, y, "#000", radius);
  }
  nameDots(ctx, look, dots, lettered, width, a + 20);
  hover(ctx.canvas, (x, y) => {
    const gap = (dot) => Math.max(0, Math.hypot(dot.x - x, dot.y - y) - dot.radius);
    const close = dots.filter((dot) => gap(dot) < 4).slice(0, 6);
    if (close.length > 0) {
      return close.map((dot) => `${dot.name}: ${dot.tag ? `pick ${dot.tag}` : `${percent(dot.share)} of the weight`}`);
    }
    const [across, down] = [(x - centreX) / a, (y - centreY) / b];
    const [longitude, latitude] = unproject(across, down);
    const place = `λ = ${longitude.toFixed(0)}°, β = ${minus(latitude.toFixed(0))}°`;
    return Math.hypot(across, down) <= 1 ? [place, describe?.(longitude, latitude)] : null;
  });
}

/** Gives the boxes that the longitudes' texts fill: each a centre, and half a width and height. */
function graticule(ctx, look, at) {
  Object.assign(ctx, { strokeStyle: "rgb(128 128 128 / 45%)", lineWidth: 0.7 });
  ctx.beginPath();
  for (let longitude = 60; longitude < 360; longitude += 60) {
    ctx.moveTo(...at(longitude, -90));
    for (let latitude = -88; latitude <= 90; latitude += 2) ctx.lineTo(...at(longitude, latitude));
  }
  for (let latitude = -60; latitude <= 60; latitude += 30) {
    ctx.moveTo(...at(0, latitude));
    ctx.lineTo(...at(360, latitude));
  }
  ctx.stroke();
  for (let latitude = -60; latitude <= 60; latitude += 30) {
    const [x, y] = at(360, latitude);
    write(ctx, `${minus(latitude)}°`, x - 5, y - latitude / 12, look.muted, { align: "right", size: 11 });
  }
  return [60, 120, 180, 240, 300].map((longitude) => {
    const [x, y] = at(longitude, 0);
    write(ctx, `${longitude}°`, x, y + 9, look.ink, { size: 10, halo: `${look.paper}dd` });
    return [x, y + 9, 14, 5];
  });
}

/** Offsets from a point, in pixels, ever farther out by the golden angle. */
const SPIRAL = Array.from({ length: 2000 }, (_, step) => [Math.cos, Math.sin].map((part) => (18 + 4 * Math.sqrt(step)) * part(2.4 * step)));

/** Numbers every pick, at the end of a line if it is crowded, and names the heaviest pulsars where their names have room. */
function nameDots(ctx, look, dots, lettered, width, height) {
  const picks = dots.filter((dot) => dot.tag).sort((one, other) => one.tag - other.tag);
  const taken = [...lettered, ...picks.map(({ x, y }) => [x, y, 5, 5])];
  const claim = (box) => {
    const clash = ([x, y, across, down]) => Math.abs(x - box[0]) < across + box[2] && Math.abs(y - box[1]) < down + box[3];
    const isInside = box[0] > box[2] && box[0] + box[2] < width && box[1] > box[3] && box[1] + box[3] < height;
    return isInside && !taken.some(clash) && taken.push(box);
  };
  for (const { x, y } of picks) {
    mark(ctx, "dot", x, y, "#000", 5.5);
    mark(ctx, "dot", x, y, LIGHT.orange, 4.3);
  }
  const named = dots.filter((dot) => !dot.tag).slice(0, width < 500 ? 0 : 8);
  for (const { x, y, radius, name, tag } of [...picks, ...named]) {
    const text = `${tag ?? name}`;
    const [half, gap] = [textWidth(look, text, 11) / 2 + 1, (tag ? 5.5 : radius) + 1];
    const beside = [[0, -gap - 7], [0, gap + 7], [gap + half, 0], [-gap - half, 0]];
    const isFree = ([across, down]) => claim([x + across, y + down, half, 6]);
    const place = beside.find(isFree) ?? (tag && SPIRAL.find(isFree));
    if (!place) continue;
    if (!beside.includes(place)) {
      const reach = Math.hypot(...place);
      Object.assign(ctx, { strokeStyle: "#000", lineWidth: 0.8 });
      ctx.beginPath();
      for (const length of [gap, reach - 5]) ctx.lineTo(x + (place[0] * length) / reach, y + (place[1] * length) / reach);
      ctx.stroke();
    }
    write(ctx, text, x + place[0], y + place[1], look.ink, { size: 11, halo: look.paper });
  }
}
