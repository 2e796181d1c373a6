// Colours and type. The lines are Okabe and Ito's colours, and the ramps change steadily in lightness.

const SEQUENTIAL = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725"];

const LIGHT = {
  paper: "#ffffff",
  ink: "#1b2028",
  muted: "#566070",
  grid: "#e9ecf0",
  band: "#dfe3e9",
  gap: "#eef0f3",
  blue: "#0072b2",
  orange: "#d55e00",
  green: "#009e73",
  purple: "#a8457f",
  faint: "#9aa3b0",
  diverging: ["#12508f", "#6aa9d4", "#f7f7f7", "#f09a66", "#a83208"],
  sequential: SEQUENTIAL.toReversed(),
};

const DARK = {
  paper: "#191d23",
  ink: "#e6e9ee",
  muted: "#a0a9b6",
  grid: "#272d35",
  band: "#303741",
  gap: "#252a32",
  blue: "#56b4e9",
  orange: "#e69f00",
  green: "#2fc79b",
  purple: "#e08fbe",
  faint: "#737e8d",
  diverging: ["#9fd4fa", "#2f74a8", "#22262d", "#ad5f22", "#ffc58a"],
  sequential: ["#46327e", ...SEQUENTIAL.slice(1)],
};

const FONT = 'system-ui, "Segoe UI", Helvetica, Arial, sans-serif';
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

/** How to draw: the colours, the width in CSS pixels, and for a saved figure its `sheet`. */
const screenLook = (width) => ({ ...(darkScheme.matches ? DARK : LIGHT), width });
const paperLook = (sheet) => ({ ...LIGHT, ink: "#000000", width: COLUMN.pixels, sheet });

/** A function from 0…1 to [red, green, blue]. */
function ramp(stops) {
  const corners = stops.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const table = Array.from({ length: 257 }, (_, step) => {
    const place = (step / 256) * (corners.length - 1);
    const [from, to] = [corners[Math.floor(place)], corners[Math.ceil(place)]];
    return from.map((value, channel) => Math.round(value + (to[channel] - value) * (place % 1)));
  });
  return (share) => table[Math.round(256 * Math.min(1, Math.max(0, share || 0)))];
}

const rgb = (colour) => `rgb(${colour.join(" ")})`;
const inkOn = ([red, green, blue]) => (0.3 * red + 0.59 * green + 0.11 * blue > 135 ? "#000" : "#fff");

/** Adds a canvas to `host`, or a part to a saved figure, and gives its context, in CSS pixels. */
function surface(host, look, height, width = look.width) {
  if (look.sheet) return look.sheet.add(width, height);
  const ratio = devicePixelRatio;
  const canvas = el("canvas", { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  host.append(canvas);
  const ctx = canvas.getContext("2d");
  ctx.scale(ratio, ratio);
  return ctx;
}

/** A canvas whose pixels `fill` sets, through a function of their index and colour. */
function raster(width, height, fill) {
  const [canvas, image] = [el("canvas", { width, height }), new ImageData(width, height)];
  const bytes = image.data;
  fill((index, colour) => {
    bytes[4 * index] = colour[0];
    bytes[4 * index + 1] = colour[1];
    bytes[4 * index + 2] = colour[2];
    bytes[4 * index + 3] = 255;
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** Writes `text`, with a `halo` of that colour round it if one is given. */
function write(ctx, text, x, y, colour, { align = "center", size = 12, halo = null, most } = {}) {
  Object.assign(ctx, { font: `${size}px ${FONT}`, textAlign: align, textBaseline: "middle" });
  if (halo) {
    Object.assign(ctx, { strokeStyle: halo, lineWidth: 4, lineJoin: "round" });
    ctx.strokeText(text, x, y, most);
  }
  ctx.fillStyle = colour;
  ctx.fillText(text, x, y, most);
}

function textWidth(look, text, size = 12) {
  scratchContext.font = `${size}px ${look.sheet ? PAPER_FONT : FONT}`;
  return scratchContext.measureText(text).width;
}

/** `text`, less as much of its middle as makes it fit `width`. */
function elided(look, text, width, size = 12) {
  const letters = [...text];
  for (let kept = Math.min(letters.length - 1, 200); kept > 1 && textWidth(look, text, size) > width; kept--) {
    text = [...letters.slice(0, Math.ceil(kept / 2)), "…", ...letters.slice(-Math.floor(kept / 2))].join("");
  }
  return text;
}

/** `text` as lines that fit `width`. */
function wrapped(look, text, width, size = 12) {
  const lines = [];
  for (const word of text.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && textWidth(look, longer, size) <= width) lines[lines.length - 1] = longer;
    else lines.push(elided(look, word, width, size));
  }
  return lines;
}

/** Draws a dot, ring, line, block, up or down triangle centred on x and y. */
function mark(ctx, shape, x, y, colour, size = 3.5) {
  ctx.fillStyle = ctx.strokeStyle = colour;
  if (shape === "line") return ctx.fillRect(x - 7, y - 1, 14, 2);
  if (shape === "block") return ctx.fillRect(x - 7, y - 5, 14, 10);
  if (size < 1.5) return ctx.fillRect(x - size, y - size, 2 * size, 2 * size);
  ctx.beginPath();
  if (shape === "up" || shape === "down") {
    const tip = shape === "up" ? -size : size;
    ctx.moveTo(x, y + tip);
    ctx.lineTo(x - size, y - tip);
    ctx.lineTo(x + size, y - tip);
  } else {
    ctx.arc(x, y, size, 0, 2 * Math.PI);
  }
  ctx.lineWidth = 1.2;
  return shape === "ring" ? ctx.stroke() : ctx.fill();
}

/** A legend of `[shape, colour, text]`. It is drawn, so that it is saved with its plot. */
function legend(host, look, entries) {
  let [x, y] = [8, 10];
  const placed = entries.map(([shape, colour, text]) => {
    const lines = wrapped(look, text, look.width - 30);
    const width = lines.length > 1 ? look.width : textWidth(look, lines[0]) + 36;
    if (x > 8 && x + width - 16 > look.width) [x, y] = [8, y + 18];
    const entry = [shape, colour, lines, x, y];
    [x, y] = [x + width, y + 15 * (lines.length - 1)];
    return entry;
  });
  const ctx = surface(host, look, y + 10);
  for (const [shape, colour, lines, left, middle] of placed) {
    mark(ctx, shape, left + 7, middle, colour);
    lines.forEach((line, row) => write(ctx, line, left + 19, middle + 15 * row, look.muted, { align: "left" }));
  }
}

/** A colour bar under a plot. `ticks` are `[share, text]`. */
function colourBar(host, look, colours, ticks, label) {
  const lines = wrapped(look, label, look.width - 4);
  const ctx = surface(host, look, 40 + 15 * lines.length);
  const width = Math.min(300, look.width - 70);
  const left = (look.width - width) / 2;
  const bar = raster(256, 1, (set) => Array.from({ length: 256 }, (_, step) => set(step, colours(step / 255))));
  ctx.drawImage(bar, left, 8, width, 10);
  for (const [share, text] of ticks) {
    write(ctx, text, left + share * width, 30, look.muted, { size: 11 });
    ctx.fillRect(left + share * (width - 1), 18, 1, 4);
  }
  lines.forEach((line, row) => write(ctx, line, look.width / 2, 46 + 15 * row, look.ink));
}
