// The array's state in a few sentences.

function summarise(run) {
  const closed = run.epochs.filter((epoch) => !epoch.provisional);
  if (run.epochs.length === 0) return ["There are no epochs yet."];
  const ofEpochs = closed.length > 0 ? [epochsSentence(run, closed), worstSentence(closed)] : [];
  return [membersSentence(run), couplingSentence(run), ...ofEpochs, changeSentence(run), weightSentence(run), stepsSentence(run)].filter(Boolean);
}

function membersSentence(run) {
  const [[from, to], last] = [run.span, run.epochs.at(-1)];
  const toas = run.epochs.reduce((sum, epoch) => sum + epoch.toas, 0);
  return (
    `From ${dated(from)} to ${dated(to)}, ${counted(run.pulsars.length, "pulsar")} gave ${counted(toas, "TOA")}. ` +
    `The array ${last.provisional ? "now has" : "ends with"} ${counted(last.members, "member")}.`
  );
}

function couplingSentence(run) {
  const last = run.epochs.at(-1);
  if (last.members === 0) return null;
  if (last.array_condition_number == null) {
    const cause = last.members < run.harmonics.length ? "are too few" : "lie too nearly on one curve";
    return `They ${cause} to separate the ${run.harmonics.length} harmonics fitted.`;
  }
  const past = last.array_condition_number > run.settings.max_condition ? ", which is ill-conditioned" : "";
  const condition = `Their coupling matrix K has condition number ${number(last.array_condition_number)}${past}.`;
  if (run.nuisance === 0) return `${condition} No harmonic is removed, so the modes are not clean.`;
  const errors = run.nuisance === 1 ? "clock errors" : "clock and ephemeris errors";
  return (
    `${condition} Their largest coupling of ${errors} with the quadrupole is ${number(last.array_max_coupling)}, ` +
    `and removing those errors leaves ${percent(last.array_signal_retained)} of its power.`
  );
}

function epochsSentence(run, epochs) {
  const withStatus = (status) => epochs.filter((epoch) => epoch.status === status);
  const usable = withStatus("ok");
  const others = ["ill_conditioned", "underdetermined", "empty"]
    .filter((status) => withStatus(status).length > 0)
    .map((status) => `${withStatus(status).length} ${STATUS_TEXT[status]}`);
  const counts =
    `Of ${counted(epochs.length, "epoch")} of ${counted(run.settings.epoch_days, "day")}, ` +
    `${usable.length.toLocaleString("en")} ${usable.length === 1 ? "is" : "are"} usable${others.length > 0 ? ` (${others.join(", ")})` : ""}.`;
  if (usable.length === 0) return `${counts} Each needs ${run.harmonics.length} pulsars observed in it.`;
  const median = (name) => quantile(sorted(usable.map((epoch) => epoch[name])), 0.5);
  return (
    `${counts} In the median they see ${median("pulsars")} pulsars, which weigh as ` +
    `${median("effective_pulsars").toFixed(1)} equal ones, and keep ${percent(median("signal_retained"))} of the quadrupole's power.`
  );
}

function worstSentence(epochs) {
  const worst = worstEpoch(epochs);
  if (!worst) return null;
  const pair = minus(worst.max_coupling_pair).replace(" ", " with ");
  return `The coupling was worst in the epoch from ${dated(worst.start_mjd)}: ${worst.max_coupling.toFixed(3)}, of ${pair}, among the ${counted(worst.pulsars, "pulsar")} observed.`;
}

function changeSentence(run) {
  const ranked = rankedChanges(run, "signal_retained");
  const { change } = ranked.find(({ size }) => size < Infinity) ?? {};
  if (!change) return null;
  const others = ranked[0].size === Infinity ? "Of the changes that leave K regular before and after, the one" : "The change of the array";
  return (
    `${others} that mattered most came when ${causeText(run, [change])} at ${dated(change.mjd)}. By itself it moved the signal retained ` +
    `by ${points(change.signal_retained_effect)} points, from ${percent(change.signal_retained_before)} to ${percent(change.signal_retained)}.`
  );
}
