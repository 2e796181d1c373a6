// The page of a fit of the noise: the array at a glance, and then one pulsar.

/** A backend stands out if it has this many TOAs, and they scatter this many times more, or less, than their errors. */
const SUSPECT = { toas: 20, factor: 1.5 };

const isSuspect = ({ toas, excess }) => toas >= SUSPECT.toas && (excess > SUSPECT.factor || excess < 0.4);
const suspects = (pulsar) => (pulsar.converged ? pulsar.pictures.backends.filter(isSuspect).sort((a, b) => b.excess - a.excess) : []);
const suspectText = ({ name, excess }) => `${backendName(name)} (×${excess.toFixed(1)})`;
const state = (pulsar) => (!pulsar.converged ? "Not converged" : pulsar.rejected ? "Rejected by χ²" : "Sound");

function arraySentences() {
  const names = (test) => pulsars.filter(test).map(({ pulsar }) => pulsar);
  const [unconverged, rejected] = [names((one) => !one.converged), names((one) => one.rejected)];
  const having = (term) => names((one) => one.present.some((name) => name === term || name.startsWith(`${term}_`))).length;
  const terms = [["red_noise", "red noise"], ["hf_noise", "fast noise"], ["dm_gp", "DM noise"], ["chrom_gp", "scattering"], ["gp_sw", "a varying solar wind"], ["dmexp", "a dip"]];
  terms.push(...["dm_gp or chrom_gp", "red_noise or dm_gp or chrom_gp"].map((term) => [term, termName(term)]));
  const found = terms.filter(([term]) => having(term) > 0).map(([term, name]) => `${name} in ${having(term)}`);
  const outliers = pulsars.flatMap((one) => one.outliers);
  const clipped = outliers.filter((one) => one.clipped).length;
  const odd = pulsars.flatMap((one) => suspects(one).map((backend) => ({ ...backend, name: `${one.pulsar} ${backend.name}`.trim() })));
  return [
    `The noise of ${counted(pulsars.length, "pulsar")} was fitted over ${(summary.span_s / YEAR_S).toFixed(1)} years. ` +
      (unconverged.length > 0 ? `Not converged, and not to be used: ${listed(unconverged)}.` : "Every fit has converged.") +
      (rejected.length > 0 ? ` χ² rejects the fit of ${listed(rejected)}.` : unconverged.length > 0 ? "" : " χ² accepts each."),
    unconverged.length < pulsars.length && (found.length > 0 ? `The data call for ${found.join("; ")}.` : "The data call for none of the usual processes."),
    odd.length > 0 && `Backends whose scatter is far from their errors: ${listed(odd.sort((a, b) => b.excess - a.excess).map(suspectText))}.`,
    outliers.length === 0 ? "No TOA is an outlier." : `Outliers: ${counted(outliers.length, "TOA")}, of which ${clipped || "none"} ${clipped > 1 ? "were" : "was"} left out.`,
  ].filter(Boolean);
}

function pulsarsTable(choose) {
  const table = tableCard("pulsars", "The pulsars", "Choose one to see it below. A process is listed if its Bayes factor is over 10, or no draw was without it. “Or” joins those that the data cannot tell apart.");
  const columns = [
    ["Pulsar", (one) => el("button", { onclick: () => choose(pulsars.indexOf(one)) }, one.pulsar), "words"],
    ["TOAs", (one) => one.toas.toLocaleString("en")],
    ["Fit", state, "words"],
    ["χ² a degree of freedom", (one) => (one.chi_squared / one.degrees_of_freedom).toFixed(2)],
    ["Processes", (one) => (one.converged ? one.present.map(termName).join(", ") || "none" : null), "prose"],
    ["Backends that stand out", (one) => suspects(one).map(suspectText).join(", ") || null, "prose"],
    ["Outliers", (one) => one.outliers.length],
  ];
  table.show(columns, pulsars, "", (one) => (state(one) === "Sound" ? "" : "suspect"));
  return table.card;
}

function showBackends(table) {
  const key = (name, end) => [shown.pulsar, name, end].filter(Boolean).join("_");
  const size = (label, end) => ({ name }) => {
    const [value, term] = [shown.values[key(name, end)], shown.terms.find((one) => one.term === `${label} ${name}`.trim())];
    const limit = shown.parameters.find((one) => one.name === key(name, end))?.diagnosis.q95;
    const isThere = limit == null || term?.is_bound || !(term?.bayes_factor < 10);
    return value == null ? null : isThere ? number(10 ** (value + 6)) : `< ${number(10 ** (limit + 6))}`;
  };
  const rows = shown.pictures.backends.toSorted((a, b) => isSuspect(b) - isSuspect(a));
  const columns = [
    ["Backend", ({ name }) => backendName(name), "words"],
    ["TOAs", ({ toas }) => toas.toLocaleString("en")],
    ["Median error (µs)", ({ error_us }) => number(error_us)],
    ["Scatter over errors", ({ excess }) => excess.toFixed(2)],
    ["EFAC", ({ name }) => shown.values[key(name, "efac")].toFixed(2)],
    ["EQUAD (µs)", size("equad", "log10_t2equad")],
    ["ECORR (µs)", size("ecorr", "log10_ecorr")],
    ["Outliers", ({ name }) => shown.outliers.filter((one) => (one.backend ?? "") === name).length],
  ];
  table.show(columns, rows, "", (backend) => (shown.converged && isSuspect(backend) ? "suspect" : ""));
}

function showTerms(table) {
  const factor = (one) => (!shown.converged || one.bayes_factor == null ? null : `${one.is_bound ? "> " : ""}${number(one.bayes_factor)}`);
  const fitted = shown.terms.filter(({ term }) => !term.startsWith("equad") && !term.startsWith("ecorr")).map((one) => [termName(one.term), factor(one)]);
  const absent = Object.entries(shown.left_out).map(([term, cause]) => [termName(term), `Left out: ${cause}`]);
  table.show([["Term", ([name]) => capital(name), "prose"], ["Bayes factor", ([, text]) => text]], [...fitted, ...absent]);
}

function showOutliers(table) {
  const columns = [
    ["MJD", (one) => one.mjd.toFixed(4)],
    ["Backend", (one) => one.backend, "words"],
    ["MHz", (one) => one.freq_mhz?.toFixed(0)],
    ["Offset (µs)", (one) => number(1e6 * one.offset_s)],
    ["σ", (one) => minus(one.sigma.toFixed(1))],
    ["Left out", (one) => (one.clipped ? "yes" : "no")],
  ];
  table.show(columns, shown.outliers, "No TOA is more than 5σ out.");
}

(() => {
  const title = `The noise in ${pulsars.length === 1 ? shown.pulsar : titleOf(summary.inputs.filter(({ role }) => role === "events").map(({ path }) => path))}`;
  document.title = document.getElementById("title").textContent = title;
  const scatter = `Scatter is the rms of what the processes leave, each TOA over its stated error. Backends of ${SUSPECT.toas} TOAs or more where that is over ${SUSPECT.factor} or under 0.4 come first, in colour. < is a 95 % limit.`;
  const tables = [
    [tableCard("backends", "Backends", scatter), showBackends],
    [tableCard("terms", "Terms", "The Bayes factor is for having a term, against the same model without it."), showTerms],
    [tableCard("outliers", "Outliers", "How far each is from what all the other TOAs predict."), showOutliers],
  ];
  const [heading, reading] = [el("h2"), el("p", { id: "state" })];
  const chooser = choice("Pulsar", pulsars.map(({ pulsar }, place) => [place, pulsar]), (place) => choose(+place));
  function choose(place) {
    shown = pulsars[place];
    chooser.lastChild.value = place;
    heading.textContent = shown.pulsar;
    const draws = `${counted(shown.draws, "draw")} in each of ${shown.chains} chains`;
    reading.textContent = `${state(shown)}: ${draws}${shown.ess == null ? "" : `, at least ${shown.ess.toFixed(0)} effective, with R̂ at most ${shown.r_hat.toFixed(3)}`}.`;
    tables.forEach(([table, show]) => show(table));
    redraw();
  }
  const pair = (...cards) => el("div", { className: "pair" }, ...cards.map(({ card }) => card));
  const { fit_noise, prior, ...settings } = summary.fitting;
  const parts = [
    el("div", { id: "summary", className: "summary" }, ...arraySentences().map((sentence) => el("p", {}, sentence))),
    notes(summary.warnings),
    pulsars.length > 1 && pulsarsTable((place) => (choose(place), heading.scrollIntoView())),
    heading,
    el("div", { className: "row card" }, pulsars.length > 1 ? chooser : null, reading),
    residualsFigure().card,
    tables[0][0].card,
    pair(tables[1][0], tables[2][0]),
    pair(processesFigure(), spectrumFigure()),
    posteriorsFigure().card,
    settingsLine({ ...settings, prior: prior.join(" --prior ") }),
  ];
  document.querySelector("main").append(...parts.filter(Boolean));
  choose(0);
})();
