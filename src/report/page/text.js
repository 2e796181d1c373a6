// Elements and words. Text enters the page only as text nodes, never as markup.

function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

/** A labelled choice among `[value, text]` pairs. */
function choice(label, options, onchange) {
  const select = el("select", { onchange: () => onchange(select.value) });
  select.append(...options.map(([value, text]) => new Option(text, value)));
  return el("label", {}, `${label} `, select);
}

const embedded = (id) => JSON.parse(document.getElementById(`${id}-data`).textContent);

const J2000_MJD = 51544.5;
const YEAR_DAYS = 365.25;
const yearOf = (mjd) => 2000 + (mjd - J2000_MJD) / YEAR_DAYS;
const mjdOf = (year) => J2000_MJD + (year - 2000) * YEAR_DAYS;
const dated = (mjd) => `MJD ${+mjd.toFixed(2)} (${yearOf(mjd).toFixed(1)})`;

const NO_VALUE = "–";
const minus = (text) => String(text).replaceAll("-", "−");
const signed = (value, digits = 2) => (value == null ? NO_VALUE : minus((+value.toFixed(digits) + 0).toFixed(digits)));
const superscript = (power) => String(power).replace(/./g, (c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const harmonicName = ([l, m]) => minus(`(${l},${m})`);
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** `value` to three significant figures. */
function number(value) {
  if (value == null || !Number.isFinite(value)) return NO_VALUE;
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size >= 1e3 && size < 1e5) return minus((+value.toPrecision(3)).toLocaleString("en"));
  if (size >= 1e-3 && size < 999.5) return minus(value.toPrecision(3));
  const [mantissa, power] = value.toExponential(2).split("e");
  return `${minus(mantissa)}×10${superscript(+power)}`;
}

function percent(share) {
  if (share == null) return NO_VALUE;
  const size = Math.abs(100 * share);
  return `${size >= 0.1 || size === 0 ? minus((100 * share).toFixed(1)) : number(100 * share)}\u00a0%`;
}

const signedPercent = (share) => (share > 0 ? "+" : "") + percent(share);

/** "a", "a and b", "a, b and c", or the first few and how many more. */
function listed(items, most = 3) {
  const shown = items.length > most + 1 ? [...items.slice(0, most), `${items.length - most} more`] : items;
  return shown.length < 2 ? shown.join("") : `${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}`;
}

/** The values that exist, in rising order. */
const sorted = (values) => Float64Array.from(values.filter((value) => value != null)).sort();

function quantile(rising, share) {
  if (rising.length === 0) return null;
  const place = (rising.length - 1) * share;
  const [below, above] = [rising[Math.floor(place)], rising[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}

/** The place of the item whose `value` is nearest to `target`, or −1. */
function nearest(items, value, target) {
  let [best, least] = [-1, Infinity];
  items.forEach((item, place) => {
    const distance = Math.abs(value(item) - target);
    if (distance < least) [best, least] = [place, distance];
  });
  return best;
}

/** A name for a page, from the paths of its inputs: their one file, or the folder of the first. */
function titleOf(paths) {
  const parts = (paths[0] ?? "").split(/[\\/]/).filter((part) => part && part !== ".");
  return (paths.length > 1 && parts.length > 1 ? parts.at(-2) : parts.at(-1)) ?? "Pulsar timing array";
}

/** A command's warnings, or nothing. */
function notes(warnings) {
  if (!warnings?.length) return null;
  const items = warnings.map((warning) => el("li", {}, warning.startsWith("-") ? warning : capital(warning)));
  const heading = el("summary", {}, counted(warnings.length, "warning"));
  return el("details", { className: "notes", open: true }, heading, el("ul", {}, ...items));
}
