// The page of a posterior.

function posteriorSentences() {
  const { parameters, optimal_statistic: statistic, bayes_factor: factor, sampler } = summary;
  const figure = (label, name) => {
    const known = parameters?.[name];
    return known && `${label} = ${minus(known.q50.toFixed(2))} (${minus(known.q05.toFixed(2))} to ${minus(known.q95.toFixed(2))})`;
  };
  const figures = [figure(LOG_A, "gw_log10_A"), figure("γ", "gw_gamma")].filter(Boolean);
  const array = `${counted(summary.pulsars.length, "pulsar")} over ${(summary.span_s / YEAR_S).toFixed(1)} years`;
  const found = figures.length > 0 ? ` give ${listed(figures)}: the median, and the 5 to 95 % range` : " were sampled";
  const chance = statistic.p_value === 0 ? "under 10⁻³⁰⁰" : number(statistic.p_value);
  return [
    sampler ? `${array}${found}.` : `At the point given, ${array} have ln L = ${minus(summary.log_likelihood.toFixed(3))}.`,
    statistic.snr != null &&
      `The evidence for Hellings-Downs correlations is an S/N of ${minus(statistic.snr.toFixed(1))}, where a background would give ` +
        `${statistic.expected_snr.toFixed(1)}. With no correlation, the chance of as much is ${chance}.`,
    factor && !factor.collapsed && `The Bayes factor over an uncorrelated process is ${number(factor.value)} ± ${number(factor.error)}.`,
    summary.comparison.replace(/-(?=\d)/g, "−").replaceAll("log10 A", LOG_A),
    summary.noise_in_words,
    sampler && `The run ${summary.converged ? "has converged" : "has not converged"}: ${counted(sampler.draws, "draw")} in each of ${sampler.chains} chains.`,
  ].filter(Boolean);
}

function statisticsTable() {
  const sides = [[standard ? "With the defence" : "The result", summary.optimal_statistic], ["Standard analysis", standard && summary.undefended]];
  const rows = [
    ["S/N", (one) => one.snr],
    ["Its deviation over the draws", (one) => (summary.sampler ? one.snr_sd : null)],
    ["The S/N to expect of a background", (one) => one.expected_snr],
    ["p-value", (one) => one.p_value],
    ["A², from the correlations alone", (one) => one.amplitude_squared],
    ["Joint S/N of Hellings-Downs", (one) => one.joint_snr.hd],
    ["Joint S/N of a monopole", (one) => one.joint_snr.monopole],
    ["Joint S/N of a dipole", (one) => one.joint_snr.dipole],
  ];
  const table = tableCard("statistics", "The optimal statistic", "The joint statistic fits all three patterns together. A monopole or a dipole over 4 is an error that the model has missed.");
  table.show([["", ([label]) => label, "prose"], ...sides.filter(([, one]) => one).map(([name, one]) => [name, ([, of]) => number(of(one))])], rows);
  return table.card;
}

function parametersTable() {
  const fixed = (key, digits) => ([, one]) => (one[key] == null ? null : minus(one[key].toFixed(digits)));
  const prior = ([name]) => minus(`${summary.priors[name].low} to ${summary.priors[name].high}${summary.priors[name].linear ? ", linear" : ""}`);
  const columns = [["Parameter", ([name]) => name, "words"], ["Prior", prior], ["5 %", fixed("q05", 2)], ["50 %", fixed("q50", 2)], ["95 %", fixed("q95", 2)]];
  const table = tableCard("parameters", "Every parameter", "R̂ and the effective sizes are rank-normalised.");
  table.show([...columns, ["Effective draws", fixed("ess", 0)], ["In the tails", fixed("ess_tail", 0)], ["R̂", fixed("r_hat", 3)]], Object.entries(summary.parameters), "Every parameter is held fixed.");
  return table.card;
}

(() => {
  const data = summary.inputs.filter(({ role }) => role === "events" || role === "statistics");
  const title = `The background in ${titleOf(data.map(({ path }) => path))}`;
  document.title = document.getElementById("title").textContent = title;
  const section = (heading, ...cards) => (cards.some(Boolean) ? [el("h2", {}, heading), ...cards] : []);
  const pair = (...cards) => el("div", { className: "pair" }, ...cards);
  const { draws } = main;
  const sizes = (part, name) => draws && violinFigure(part, `The ${name}'s spectrum`, "The error's size at each frequency. One that reaches the bottom is only a limit.");
  const background = () =>
    summary.settings.spectrum === "free"
      ? violinFigure("gw", "The free spectrum", "ρ is the deviation of each sine's and cosine's coefficient. A violin that reaches the bottom is only a limit.")
      : pair(amplitudeFigure(), violinFigure("gw", "The power law's spectrum", "ρ is the deviation of each sine's and cosine's coefficient. --spectrum free fits each frequency apart."));
  const { prior, ...settings } = summary.settings;
  const parts = [
    el("div", { id: "summary", className: "summary" }, ...posteriorSentences().map((sentence) => el("p", {}, sentence))),
    notes(summary.warnings),
    ...section("The background", draws && background()),
    ...section("Is it correlated?", pair(pairsFigure(), snrFigure()), statisticsTable()),
    ...section("The clock and the ephemeris", errorsFigure(), sizes("clock", "clock"), sizes("ephemeris", "ephemeris")),
    ...section("Each pulsar's red noise", draws && redNoiseFigure()),
    ...section("The sampler", draws && tracesFigure(), draws && parametersTable()),
    settingsLine({ ...settings, prior: prior.join(" --prior ") }),
  ];
  document.querySelector("main").append(...parts.filter(Boolean));
  redraw();
})();
