// The report: a finished run, unpacked from the page itself. `pack.rs` gives the layout.

async function unpackFloats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Float32Array(await new Response(inflated).arrayBuffer());
}

function unpackRecords(packed, floats, type) {
  const [{ columns, rows }, size] = [packed[type], packed.harmonics.length];
  return rows.map(([values, [start, pulsars, hasK, hasBasis, members]]) => {
    let [next, place] = [start, 0];
    const take = (length) => floats.subarray(next, (next += length));
    const places = take(pulsars);
    for (let at = 0; at < pulsars; at++) places[at] = place += places[at];
    const sky = {
      places: new Uint32Array(places),
      shares: take(pulsars),
      toas: type === "epoch" ? take(pulsars) : null,
      eigenvalues: hasK ? take(size) : null,
      K: hasK ? take((size * (size + 1)) / 2) : null,
      basis: hasBasis ? take((size * (size + 1)) / 2) : null,
      memberShares: members == null ? null : take(members),
    };
    return Object.fromEntries([["type", type], ["sky", sky], ...columns.map((name, at) => [name, values[at]])]);
  });
}

(async () => {
  const [description, packed] = [embedded("run"), embedded("records")];
  const events = (description.inputs ?? []).filter((input) => input.role === "events");
  const title = titleOf(events.map((input) => input.path));
  document.getElementById("title").textContent = title;
  document.title = `${title}: ptamodes report`;

  const run = Object.assign(new Run(), { settings: description.settings, harmonics: packed.harmonics, nuisance: packed.nuisance });
  run.places = packed.places.map(([name, longitude, latitude]) => ({ name, longitude, latitude }));
  const floats = await unpackFloats(packed.floats);
  const [epochs, changes] = ["epoch", "array"].map((type) => unpackRecords(packed, floats, type));
  const byNumber = new Map(epochs.map((epoch) => [epoch.epoch, epoch]));
  for (const [epoch, name, list] of packed.watched) byNumber.get(epoch)[name] = list;
  run.fitted = embedded("refit");
  run.set([...epochs, ...changes]);
  const refused = description.counts?.refused > 0 ? [`${counted(description.counts.refused, "bad row")} left out: see skipped.csv`] : [];
  const refit = description.refit ? el("p", { className: "muted" }, "These residuals were refitted: the fitted clock and ephemeris series have their own plot, and the others show what remains. Steps were looked for before the refit.") : null;
  showRun(run, [refit, notes([...refused, ...(description.warnings ?? [])])])();
})();
