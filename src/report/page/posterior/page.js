// The page of a posterior. Its sentences are those of summary.json, and a run that has not converged has no results.

const typeset = (text) =>
  text
    .replace(/\b(\d(?:\.\d+)?)e(-?\d+)\b/g, (_, mantissa, power) => `${mantissa === "1" ? "" : `${mantissa}×`}10${superscript(+power)}`)
    .replace(/(?<=^|[\s(])-(?=\d)/g, "−")
    .replaceAll("log10 A", LOG_A)
    .replaceAll("log10 ρ", "log₁₀ρ")
    .replaceAll("`", "");

function verdictCard() {
  const { trust, common_process, correlation, holds_to } = summary.verdict;
  const answers = [["Can it be trusted?", trust], ["Is there a common process?", common_process], ["Is it correlated?", correlation], ["Up to what size of error?", holds_to]];
  const list = answers.filter(([, answer]) => answer).flatMap(([question, answer]) => [el("dt", {}, question), el("dd", {}, typeset(answer))]);
  return el("dl", { id: "verdict", className: `card verdict${summary.trusted ? "" : " alarm"}`, role: summary.trusted ? null : "alert" }, ...list);
}

function aboutTheRun() {
  const { sampler } = summary;
  const sentences = [
    `${counted(summary.pulsars.length, "pulsar")} over ${(summary.span_s / YEAR_S).toFixed(1)} years. ${summary.noise_in_words}`,
    sampler && `There are ${counted(sampler.draws, "draw")} in each of ${sampler.chains} chains.`,
    summary.trusted && summary.error_sizes.found && `The data hold ${summary.error_sizes.found}.`,
    summary.trusted && typeset(summary.comparison),
  ];
  return el("div", { id: "summary", className: "summary" }, ...sentences.filter(Boolean).map((sentence) => el("p", {}, sentence)));
}

function figuresTable() {
  const [[, names], ...rows] = pictures.figures;
  const caption =
    (summary.sampler ? "Ranges are the 5, 50 and 95 % points. " : "") +
    "The S/N is the optimal statistic's, for Hellings-Downs (HD), and the expected one is what a background of this size would give. The joint statistic fits HD, a monopole and a dipole together: an S/N over 4 in either of those is an error that the model has missed." +
    (summary.bayes_factor ? " A Bayes factor is of HD over no correlation, under that column's errors." : "");
  const table = tableCard("statistics", names.length > 1 ? "Both analyses" : "The figures", caption);
  table.show([["", ([label]) => typeset(label), "words"], ...names.map((name, at) => [name, ([, cells]) => typeset(cells[at])])], rows);
  return table.card;
}

function pulsarsTable() {
  const checked = new Map(rowsOf("pulsars").map((row) => [row.pulsar, row]));
  const parts = statistics.filter(([, one]) => one).map(([name, one]) => [`Part of the S/N: ${name.toLowerCase()}`, ({ at }) => signed(one.snr_parts[at])]);
  const ofCheck = [["Dropout factor", "dropout_factor"], ["S/N without it", "snr_without"], ["Standard S/N without it", "undefended_snr_without"]];
  const red = ({ finding, log10_A, gamma }) => (finding === "limit" ? [`< ${signed(log10_A.q95)}`, null] : [signed(log10_A.q50), signed(gamma.q50)]);
  const columns = [
    ["Pulsar", ({ pulsar }) => pulsar, "words"],
    ...parts,
    ...(checked.size > 0 ? ofCheck.filter((_, at) => isDefended || at !== 1) : []).map(([name, key]) => [name, ({ pulsar }) => signed(checked.get(pulsar)?.[key])]),
    ...(summary.findings ? [`Red noise: ${LOG_A}`, "Its γ"] : []).map((name, which) => [name, ({ at }) => red(redNoise(at))[which]]),
  ];
  const part = ({ at }) => statistics.findLast(([, one]) => one)?.[1].snr_parts[at] ?? 0;
  const rows = summary.pulsars.map((pulsar, at) => ({ pulsar, at })).sort((a, b) => part(b) - part(a));
  const table = tableCard("pulsars", "Each pulsar's share of the evidence", "A pulsar's part is half that of each of its pairs, so the parts add up to the S/N. Red noise is its median, or its 95 % limit.");
  table.show(columns, rows);
  return table.card;
}

function parametersTable() {
  const fixed = (key, digits) => ([, one]) => signed(one[key], digits);
  const prior = ([name]) => {
    const { low, high, linear } = summary.priors[name];
    return minus(`${+low.toFixed(3)} to ${+high.toFixed(3)}${linear ? ", linear" : ""}`);
  };
  const size = ([name, { q50 }]) =>
    name === "ephemeris_log10_scale" ? `${number(200 * 10 ** q50)} km` : /^(gw|clock|ephemeris)_log10_rho_\d+$/.test(name) ? `${number(1e9 * 10 ** q50)} ns` : null;
  const results = [["5 %", fixed("q05", 2)], ["50 %", fixed("q50", 2)], ["95 %", fixed("q95", 2)], ["The median as a size", size]];
  const mixing = [["Effective draws", fixed("ess", 0)], ["In the tails", fixed("ess_tail", 0)], ["R̂", fixed("r_hat", 3)]];
  const table = tableCard("parameters", "Every parameter", "R̂ and the effective sizes are rank-normalised.");
  table.show([["Parameter", ([name]) => name, "words"], ["Prior", prior], ...(summary.converged ? results : []), ...mixing], Object.entries(summary.parameters), "Every parameter is held fixed.");
  return table.card;
}

function commandLine() {
  if (!summary.command) return null;
  return el("p", { className: "muted" }, "To repeat the run: ", el("code", { id: "command" }, summary.command));
}

(() => {
  const data = summary.inputs.filter(({ role }) => role === "events" || role === "statistics");
  const title = `The background in ${titleOf(data.map(({ path }) => path))}`;
  document.getElementById("title").textContent = title;
  document.title = summary.trusted ? title : `Not to be trusted: ${title}`;
  const section = (heading, ...cards) => (cards.some(Boolean) ? [el("h2", {}, heading), ...cards] : []);
  const pair = (...cards) => (cards.filter(Boolean).length > 1 ? el("div", { className: "pair" }, ...cards) : cards.find(Boolean));
  const { draws } = main;
  const sizes = (part, name) => draws && violinFigure(part, `The ${name}'s spectrum`, "The error's size at each frequency. One that reaches the bottom is only a limit.");
  const aboutRho = "ρ is the deviation of each sine's and cosine's coefficient.";
  const background = () =>
    summary.settings.spectrum === "free"
      ? violinFigure("gw", "The free spectrum", `${aboutRho} A violin that reaches the bottom is only a limit.`)
      : pair(amplitudeFigure(), violinFigure("gw", "The spectrum that the draws imply", `${aboutRho} --spectrum free fits each frequency apart.`));
  const results = () => [
    figuresTable(),
    ...section("How wrong may the clock and the planets be?", ...ladderCards()),
    ...section("The background", draws && background()),
    ...section("Is it correlated?", main.bins && pair(pairsFigure(), snrFigure())),
    ...section("Checks of the standard analysis", pair(correlationsFigure(), multipolesFigure()), nullsFigure()),
    ...section("Year by year", pair(...slicesCards())),
    ...section("The clock and the ephemeris", errorsFigure(), sizes("clock", "clock"), sizes("ephemeris", "ephemeris")),
    ...section("The pulsars", pulsarsTable(), pair(...pulsarChecks()), draws && redNoiseFigure()),
  ];
  const parts = [
    verdictCard(),
    notes(summary.warnings.toReversed()),
    aboutTheRun(),
    ...(summary.converged === false ? [] : results()),
    ...section("The sampler", draws && tracesFigure(), draws && parametersTable()),
    commandLine(),
  ];
  document.querySelector("main").append(...parts.filter(Boolean));
  redraw();
})();
