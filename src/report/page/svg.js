// A figure on paper. A `Pen` takes a canvas's drawing calls and keeps them as SVG, so each figure is written once.

/** A journal's column. At this many pixels across it, the smallest lettering is 8 pt. */
const COLUMN = { inches: 3.4, pixels: 336, leastFont: 11 };
const PAPER_FONT = "Helvetica, Arial, sans-serif";

/** For measuring text and reading colours. */
const scratchContext = el("canvas").getContext("2d");

const rounded = (value) => +value.toFixed(2);

function svgNode(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** The attributes of a `fill` or a `stroke`, in SVG 1.1's forms, which drawing programs read. */
function paintAttributes(kind, colour, opacity) {
  scratchContext.fillStyle = colour;
  const [, channels, alpha = 1] = scratchContext.fillStyle.match(/^rgba\((.*), (.*)\)$/) ?? [];
  const share = +(alpha * opacity).toFixed(3);
  return { [kind]: channels ? `rgb(${channels})` : scratchContext.fillStyle, [`${kind}-opacity`]: share < 1 ? share : null };
}

/** A saved figure: its parts, each under the last. */
class Sheet {
  height = 0;
  #root = svgNode("g", { fill: "none", "font-family": PAPER_FONT });
  #clips = svgNode("defs", {});

  /** Adds a part, centred, and gives the pen that draws on it. */
  add(width, height) {
    const pen = new Pen(this, this.#root);
    pen.translate((COLUMN.pixels - width) / 2, this.height);
    this.height += height;
    return pen;
  }

  /** A group that shows only inside the path `d`. */
  clipped(d) {
    const id = `clip${this.#clips.childElementCount}`;
    this.#clips.append(svgNode("clipPath", { id }, svgNode("path", { d })));
    return svgNode("g", { "clip-path": `url(#${id})` });
  }

  svg(title) {
    const [width, height] = [COLUMN.pixels, this.height];
    const size = { width: `${COLUMN.inches}in`, height: `${((COLUMN.inches * height) / width).toFixed(4)}in`, viewBox: `0 0 ${width} ${height}` };
    const paper = svgNode("rect", { width, height, fill: LIGHT.paper });
    const text = new XMLSerializer().serializeToString(svgNode("svg", size, svgNode("title", {}, title), this.#clips, paper, this.#root));
    // XML has no way to write these characters, which a name may hold.
    return new Blob([text.replace(/[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g, "\ufffd")], { type: "image/svg+xml" });
  }

  /** The same picture at 600 dots to the inch, or fewer if a canvas cannot be so tall. */
  async png(title) {
    const image = el("img", { src: URL.createObjectURL(this.svg(title)) });
    await image.decode();
    const dpi = Math.min(600, Math.floor((16_000 * COLUMN.pixels) / (COLUMN.inches * this.height)));
    const width = Math.round(dpi * COLUMN.inches);
    const canvas = el("canvas", { width, height: Math.floor((width * this.height) / COLUMN.pixels) });
    const ctx = Object.assign(canvas.getContext("2d"), { fillStyle: LIGHT.paper });
    ctx.fillRect(0, 0, canvas.width, canvas.height);
    ctx.drawImage(image, 0, 0, canvas.width, canvas.height);
    URL.revokeObjectURL(image.src);
    const picture = await new Promise((resolve) => canvas.toBlob(resolve));
    const headerBytes = 33;
    return new Blob([picture.slice(0, headerBytes), resolutionChunk(dpi), picture.slice(headerBytes)], { type: "image/png" });
  }
}

/** PNG's pHYs chunk, which tells a typesetter the picture's size. */
function resolutionChunk(dpi) {
  const word = (value) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255);
  const perMetre = word(Math.round(dpi / 0.0254));
  const body = [...new TextEncoder().encode("pHYs"), ...perMetre, ...perMetre, 1];
  let crc = ~0;
  for (const byte of body) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return Uint8Array.from([...word(9), ...body, ...word(~crc)]);
}

/** The part of `CanvasRenderingContext2D` that figures use. Lettering comes out black, and no smaller than 8 pt. */
class Pen {
  /** It is on no page: listeners may be added to it, and hear nothing. */
  canvas = el("canvas");
  fillStyle = "#000";
  strokeStyle = "#000";
  globalAlpha = 1;
  lineWidth = 1;
  lineJoin = "miter";
  lineCap = "butt";
  font = `10px ${PAPER_FONT}`;
  textAlign = "start";
  textBaseline = "alphabetic";
  dashes = [];
  matrix = new DOMMatrix();
  #sheet;
  #saved = [];
  #path = "";

  constructor(sheet, group) {
    this.#sheet = sheet;
    this.group = group;
  }

  save() {
    this.#saved.push({ ...this });
  }

  restore() {
    Object.assign(this, this.#saved.pop());
  }

  translate(x, y) {
    this.matrix = this.matrix.translate(x, y);
  }

  rotate(angle) {
    this.matrix = this.matrix.rotate((angle * 180) / Math.PI);
  }

  setLineDash(dashes) {
    this.dashes = dashes;
  }

  #place(x, y) {
    const { a, b, c, d, e, f } = this.matrix;
    return `${rounded(a * x + c * y + e)} ${rounded(b * x + d * y + f)}`;
  }

  beginPath() {
    this.#path = "";
  }

  closePath() {
    this.#path &&= `${this.#path}Z`;
  }

  // A canvas ignores a place that is not a number.
  moveTo(x, y) {
    if (Number.isFinite(x + y)) this.#path += `M${this.#place(x, y)}`;
  }

  lineTo(x, y) {
    if (Number.isFinite(x + y)) this.#path += `${this.#path ? "L" : "M"}${this.#place(x, y)}`;
  }

  #box(x, y, width, height) {
    const corners = [[x, y], [x + width, y], [x + width, y + height], [x, y + height]];
    return Number.isFinite(x + y + width + height) ? `M${corners.map((corner) => this.#place(...corner)).join(" ")}Z` : "";
  }

  rect(...box) {
    this.#path += this.#box(...box);
  }

  arc(x, y, radius, from, to) {
    this.ellipse(x, y, radius, radius, 0, from, to);
  }

  /** Clockwise, in two halves, since one SVG arc cannot close on itself. */
  ellipse(x, y, a, b, tilt, from, to) {
    if (!Number.isFinite(x + y + a + b)) return;
    const [cos, sin] = [Math.cos(tilt), Math.sin(tilt)];
    const at = (angle) => [x + a * Math.cos(angle) * cos - b * Math.sin(angle) * sin, y + a * Math.cos(angle) * sin + b * Math.sin(angle) * cos];
    const degrees = ((tilt + Math.atan2(this.matrix.b, this.matrix.a)) * 180) / Math.PI;
    this.lineTo(...at(from));
    for (const angle of [(from + to) / 2, to]) this.#path += `A${rounded(a)} ${rounded(b)} ${rounded(degrees)} 0 1 ${this.#place(...at(angle))}`;
  }

  #stroking() {
    return {
      ...paintAttributes("stroke", this.strokeStyle, this.globalAlpha),
      "stroke-width": this.lineWidth,
      "stroke-linejoin": this.lineJoin,
      "stroke-linecap": this.lineCap === "butt" ? null : this.lineCap,
      "stroke-dasharray": this.dashes.join(" ") || null,
    };
  }

  #add(d, attributes) {
    if (d) this.group.append(svgNode("path", { d, ...attributes }));
  }

  fill() {
    this.#add(this.#path, paintAttributes("fill", this.fillStyle, this.globalAlpha));
  }

  stroke() {
    this.#add(this.#path, this.#stroking());
  }

  fillRect(...box) {
    this.#add(this.#box(...box), paintAttributes("fill", this.fillStyle, this.globalAlpha));
  }

  strokeRect(...box) {
    this.#add(this.#box(...box), this.#stroking());
  }

  clip() {
    this.group = this.group.appendChild(this.#sheet.clipped(this.#path));
  }

  /** Draws the pixels of a `raster` as rectangles: one path for each colour. */
  drawImage(canvas, left, top, width, height) {
    const [columns, rows] = [canvas.width, canvas.height];
    const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, columns, rows).data.buffer);
    const [across, down, paths] = [width / columns, height / rows, new Map()];
    for (let row = 0; row < rows; row++) {
      for (let start = 0, end = 0; start < columns; start = end) {
        const pixel = pixels[row * columns + start];
        while (end < columns && pixels[row * columns + end] === pixel) end++;
        const run = rounded((end - start) * across);
        if (pixel) paths.set(pixel, `${paths.get(pixel) ?? ""}M${this.#place(left + start * across, top + row * down)}h${run}v${rounded(down)}h${-run}z`);
      }
    }
    for (const [pixel, d] of paths) {
      const colour = `rgb(${new Uint8Array(Uint32Array.of(pixel).buffer).slice(0, 3)})`;
      // The outline covers the seams that viewers leave between shapes that touch.
      this.#add(d, { fill: colour, stroke: colour, "stroke-width": 0.3 });
    }
  }

  get #fontSize() {
    return Math.max(COLUMN.leastFont, +this.font.match(/([\d.]+)px/)[1]);
  }

  measureText(text) {
    scratchContext.font = `${this.#fontSize}px ${PAPER_FONT}`;
    return scratchContext.measureText(text);
  }

  #letter(text, x, y, most, attributes) {
    if (!Number.isFinite(x + y)) return;
    // Drawing programs disagree on dominant-baseline.
    const drop = { middle: 0.35, top: 0.8, bottom: -0.2 }[this.textBaseline] ?? 0;
    const squeeze = Math.min(1, most / this.measureText(text).width || 1);
    const { a, b, c, d, e, f } = this.matrix.translate(x, y + drop * this.#fontSize).scale(squeeze, 1);
    const anchor = { center: "middle", right: "end", end: "end" }[this.textAlign];
    const placing = { transform: `matrix(${[a, b, c, d, e, f].map(rounded).join(" ")})`, "text-anchor": anchor, "font-size": this.#fontSize };
    this.group.append(svgNode("text", { ...placing, ...attributes }, `${text}`));
  }

  /** White is kept, for the numbers on a dark cell. */
  fillText(text, x, y, most) {
    const isWhite = paintAttributes("fill", this.fillStyle, 1).fill === "#ffffff";
    this.#letter(text, x, y, most, { fill: isWhite ? "#ffffff" : "#000000" });
  }

  strokeText(text, x, y, most) {
    this.#letter(text, x, y, most, this.#stroking());
  }
}
