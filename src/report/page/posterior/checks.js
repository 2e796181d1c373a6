// Pictures of what `check` adds. Each is null until its check is made.

/** The rows of a check's table. */
function rowsOf(check) {
  const columns = Object.entries(pictures.checks[check] ?? {});
  return (columns[0]?.[1] ?? []).map((_, at) => Object.fromEntries(columns.map(([name, cells]) => [name, cells[at]])));
}

/** A figure of one check, whose CSV is that check's whole table. `draw` is given its rows. */
function checkFigure(check, { id = `check-${check}`, title, caption, draw, said = true }) {
  const rows = rowsOf(check);
  if (rows.length === 0) return null;
  const sentence = said && pictures.sentences[check];
  const table = () => columnsOf(rows, Object.keys(rows[0]));
  return new Figure({ id, title, caption: sentence ? `${typeset(sentence)} ${caption}` : caption, draw: (host, look) => draw(host, look, rows), rows: table }).card;
}

const boundsOf = ({ planets_km, clock_ns }) => (planets_km == null ? "The defaults" : `${planets_km} km, ${clock_ns} ns`);

function ladderCards() {
  const factor = (rung) => rung.bayes_factor ?? 10 ** Math.min(300, rung.log10_bayes_factor_at_least);
  const inWords = (rung) => (rung.bayes_factor == null ? `> ${number(factor(rung))}` : `${number(rung.bayes_factor)} ± ${Math.ceil((100 * rung.error) / rung.bayes_factor)} %`);
  const draw = (host, look, rungs) => {
    const level = (rung) => Math.log10(factor(rung));
    const paint = ({ ctx, X, Y, top, bottom }) => {
      [0, Math.log10(20)].forEach((at) => dashed(ctx, [X(at), top], [X(at), bottom], look.muted));
      rungs.forEach((rung, at) => {
        const [middle, spread] = [Y(rungs.length - at - 0.5), (rung.error ?? 0) / factor(rung) / Math.LN10];
        tinted(ctx, look.blue, 1, () => ctx.fillRect(X(level(rung) - spread), middle - 0.75, X(level(rung) + spread) - X(level(rung) - spread), 1.5));
        mark(ctx, rung.bayes_factor == null ? "ring" : "dot", X(level(rung)), middle, look.blue, 4);
      });
    };
    const describe = (_, up) => {
      const rung = rungs[Math.floor(rungs.length - up)];
      return rung && [boundsOf(rung), `Bayes factor ${inWords(rung)}`, `S/N ${signed(rung.snr, 1)}`];
    };
    const x = { range: around([-0.3, 1.5, ...rungs.map(level)]), size: 24, label: "Bayes factor for Hellings-Downs", ticks: wholeTicks, text: (power) => decadeText(+`1e${power}`) };
    chart(host, look, { height: 30 * rungs.length, x, y: rowAxis(rungs.map(boundsOf)), data: [[0], [0]], paint, describe });
  };
  const caption = "Each rung bounds how far Jupiter and Saturn may be misplaced, and how large each of the clock's modes may be. The dashed lines are at 1, and at 20, from which the evidence is said to hold. A ring is a lower bound.";
  const figure = checkFigure("ladder", { title: "The ladder", caption, draw });
  if (!figure) return [];
  const table = tableCard("rungs", "Its rungs", "Every S/N here is averaged over an uncorrelated model's draws, as published ones are. The defended S/N above is over the correlated model's, which favour a higher one.");
  table.show([["Errors within", boundsOf, "words"], ["Bayes factor", inWords], ["S/N", ({ snr }) => signed(snr, 1)], [LOG_A, (rung) => signed(rung.log10_A)]], rowsOf("ladder"));
  return [el("div", { className: "pair" }, figure, table.card)];
}

function correlationsFigure() {
  const draw = (host, look, bins) => {
    legend(host, look, [["line", look.ink, "Hellings-Downs"], ["dot", look.orange, "Standard analysis"]]);
    angleChart(host, look, [[bins, "Standard analysis", look.orange]]);
  };
  const caption = "The bars are 1σ under a background, in which pairs vary together (Allen and Romano 2023).";
  return checkFigure("correlations", { title: "The correlation in bins", caption, draw });
}

function multipolesFigure() {
  const draw = (host, look, rows) => {
    if (rows.some(({ error }) => error == null)) return nothing(host, "The multipoles cannot be told apart.");
    legend(host, look, [["line", look.ink, "Hellings-Downs"], ["dot", look.orange, "Standard analysis"]]);
    const paint = (frame) => {
      const { ctx, X, Y } = frame;
      dashed(ctx, [X(-0.5), Y(0)], [X(5.5), Y(0)], look.muted);
      rows.forEach(({ l, hellings_downs }) => trace(frame, [l - 0.3, l + 0.3], [hellings_downs, hellings_downs], look.ink));
      rows.forEach(({ l, value, error }) => errorBar(frame, X(l), [value - error, value, value + error], look.orange));
    };
    const describe = (x) => {
      const { l, value, error, hellings_downs } = rows[nearest(rows, (row) => row.l, x)];
      return [`ℓ = ${l}: ${number(value)} ± ${number(error)}`, `Hellings-Downs: ${number(hellings_downs)}`];
    };
    const y = { range: around([0, 0.35, ...rows.flatMap(({ value, error }) => [value - error, value + error])]), size: 48, label: "Legendre coefficient" };
    chart(host, look, { height: 300, x: { range: [-0.5, 5.5], size: 24, label: "Degree ℓ", ticks: () => rows.map(({ l }) => l) }, y, data: [[0], [0]], paint, describe });
  };
  return checkFigure("multipoles", { title: "The angular power spectrum", caption: "All six are fitted together. The bars are 1σ under a background.", draw });
}

function nullsFigure() {
  const draw = (host, look, rows) => {
    const kinds = [["phase_shift", "Phase shifts", look.blue], ["sky_scramble", "Sky scrambles", look.green]];
    const { snr, trials } = summary.checks.phase_shift;
    const each = kinds.map(([kind]) => sorted(rows.filter((row) => row.kind === kind).map((row) => row.snr)));
    if (snr == null || each.some((snrs) => snrs.length === 0)) return nothing(host, "There is no S/N.");
    legend(host, look, [...kinds.map(([, name, colour]) => ["line", colour, name]), ["line", look.orange, "The S/N found"]]);
    const paint = (frame) => {
      each.forEach((snrs, which) => {
        // Every one of the highest, and fewer of the rest.
        const ranks = [...new Set(Array.from({ length: 300 }, (_, step) => Math.round(snrs.length ** (1 - step / 299))))];
        trace(frame, ranks.map((rank) => snrs[snrs.length - rank]), ranks.map((rank) => rank / snrs.length), kinds[which][2]);
      });
      tinted(frame.ctx, look.orange, 1, () => frame.ctx.fillRect(frame.X(snr) - 1, frame.top, 2, frame.height));
    };
    const describe = (at) => [`S/N ${number(at)}`, ...each.map((snrs, which) => `${kinds[which][1]} that reach it: ${snrs.filter((one) => one >= at).length}`)];
    const x = { range: around([-2, snr, ...each.map((snrs) => snrs.at(-1))]), size: 24, label: "S/N" };
    chart(host, look, { height: 240, x, y: { range: [0.5 / trials, 1.5], log: true, size: 48, label: "Share that reach it" }, data: [[0], [1]], paint, describe });
  };
  return checkFigure("nulls", { title: "The S/N with the correlation destroyed", caption: "Each trial keeps every pulsar's own spectrum.", draw });
}

/** Two figures: the dropout factors, and the S/N without each pulsar. */
function pulsarChecks() {
  const listing = (host, look, rows, { series, references, x }) => {
    const shown = rows.toSorted((a, b) => b.dropout_factor - a.dropout_factor).slice(0, MOST_ROWS);
    const paint = (frame) => {
      references.forEach(([at, colour]) => at != null && dashed(frame.ctx, [frame.X(at), frame.top], [frame.X(at), frame.bottom], colour));
      for (const [key, , colour] of series) shown.forEach((row, at) => row[key] != null && mark(frame.ctx, "dot", frame.X(row[key]), frame.Y(shown.length - at - 0.5), colour, 3));
    };
    const describe = (_, up) => {
      const row = shown[Math.floor(shown.length - up)];
      return row && [row.pulsar, ...series.map(([key, name]) => `${name}: ${number(row[key])}`)];
    };
    legend(host, look, series.map(([, name, colour]) => ["dot", colour, name]));
    chart(host, look, { height: Math.max(60, 13 * shown.length), x: { size: 24, ...x }, y: rowAxis(shown.map(({ pulsar }) => pulsar)), data: [[1], [0]], paint, describe });
  };
  const dropout = (host, look, rows) => {
    const factors = sorted([0.5, 2, ...rows.map((row) => row.dropout_factor)]);
    const x = { range: decades(Math.max(factors[0], 1e-30), factors.at(-1)), log: true, label: "Dropout factor" };
    listing(host, look, rows, { series: [["dropout_factor", "Standard analysis", look.orange]], references: [[1, look.muted]], x });
  };
  const without = (host, look, rows) => {
    const all = [["snr_without", "With the defence", look.blue, summary.optimal_statistic.snr], ["undefended_snr_without", "Standard analysis", look.orange, summary.undefended?.snr]];
    const series = all.slice(isDefended ? 0 : 1);
    const x = { range: around(series.flatMap(([key, , , whole]) => [0, whole, ...rows.map((row) => row[key])])), label: "S/N without the pulsar" };
    listing(host, look, rows, { series, references: series.map(([, , colour, whole]) => [whole, colour]), x });
  };
  return [
    checkFigure("pulsars", { title: "Dropout factors", caption: "Over 1, a pulsar favours the common process that the others show.", draw: dropout }),
    checkFigure("pulsars", { id: "check-without", title: "The S/N without each pulsar", caption: "At the same draws. The dashed lines have them all.", draw: without, said: false }),
  ];
}

function slicesCards() {
  const rows = rowsOf("slices").map((row) => ({ ...row, trusted: row.trusted === "true" }));
  if (rows.length === 0) return [];
  const caption = `${pictures.sentences.slices ?? ""} Each has the data up to its date alone.`;
  const series = [["snr", "blue", "With the defence"], ["undefended_snr", "orange", "Standard analysis"]].slice(isDefended ? 0 : 1);
  const snr = evidenceFigure(() => rows, { id: "check-slices", title: "Evidence over time", caption }, "S/N", series);
  return [amplitudeOverTime(() => rows, "check-slices-amplitude").card, snr.card];
}
