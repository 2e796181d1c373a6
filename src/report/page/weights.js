// Where the coupling moved with no join or leave, and whose weight moved it.

/** A change of the signal retained smaller than this is not listed. */
const LEAST_SHIFT = 0.02;
/** In an epoch with a join or a leave, a weight is blamed only if its share moved by this much. */
const OUTWEIGHS_A_CHANGE = 0.2;

/**
 * The epochs over which the whole array's signal retained changed apart from joins and leaves, the largest first.
 *
 * Each has the array `before` and `after`, and the pulsar whose share of its weight changed most.
 */
function weightShifts(run) {
  const shifts = run.epochs.flatMap((epoch, at) => {
    const [before, after] = [run.epochs[at - 1]?.array_signal_retained, epoch.array_signal_retained];
    if (before == null || after == null || epoch.weight_mover == null || Math.abs(after - before) < LEAST_SHIFT) return [];
    // Where a pulsar that came or went may have done it, the table of changes tells of it.
    const changes = run.changes.filter(({ mjd }) => mjd >= epoch.start_mjd && mjd < epoch.end_mjd);
    const besides = changes.length > 0 ? `. In the same epoch ${causeText(run, changes)}` : "";
    const isSlight = Math.abs(epoch.weight_mover_share - epoch.weight_mover_share_before) < OUTWEIGHS_A_CHANGE;
    return changes.some(({ pulsar }) => isSlight || pulsar === epoch.weight_mover) ? [] : [{ epoch, before, after, besides }];
  });
  return shifts.sort((one, other) => Math.abs(other.after - other.before) - Math.abs(one.after - one.before));
}

const moverText = (epoch) =>
  `${epoch.weight_mover} went from ${percent(epoch.weight_mover_share_before)} to ${percent(epoch.weight_mover_share)} of the array's weight`;

/** Why the mover's weight moved: its mean in this epoch, or an older one leaving the window. */
function moverReason(run, epoch) {
  const at = run.pulsarsOf(epoch).findIndex(({ name }) => name === epoch.weight_mover);
  if (epoch.weight_mover_share < epoch.weight_mover_share_before) return "its recent epochs weigh less, or others' more";
  if (at < 0) return "it was not observed, and its lighter epochs or others' heavier ones left the window";
  const [size, unit] = unitFor("s", epoch.weight_mover_error_s / 2);
  const toas = epoch.sky.toas[at];
  return `its ${counted(toas, "TOA")} in this epoch ${toas === 1 ? "has" : "have a mean with"} an error of ${number(epoch.weight_mover_error_s / size)} ${unit}`;
}

function weightsTable(run) {
  const caption =
    "A member's weight is its mean over a window of epochs, so one precise observation can rule the array until it leaves the window. " +
    "These are the epochs in which the signal retained moved most for such a reason.";
  const { card, show } = tableCard("weights", "The weights that mattered most", caption);
  const columns = [
    ["Pulsar", ({ epoch }) => epoch.weight_mover, "words"],
    ["Epoch (MJD)", ({ epoch }) => `${+epoch.start_mjd.toFixed(2)} to ${+epoch.end_mjd.toFixed(2)}`],
    ["Share of the weight", ({ epoch }) => `${percent(epoch.weight_mover_share_before)} → ${percent(epoch.weight_mover_share)}`],
    ["Signal retained", ({ before, after }) => `${percent(before)} → ${percent(after)}`],
    ["Why", ({ epoch, besides }) => capital(moverReason(run, epoch)) + besides, "prose"],
  ];
  const update = () => {
    card.hidden = !("weight_mover" in run.epochs[0]);
    show(columns, weightShifts(run).slice(0, 10), `No change of weight moved the signal retained by ${100 * LEAST_SHIFT} points in one epoch.`);
  };
  return { card, update };
}

function weightSentence(run) {
  const shift = weightShifts(run).find(({ before, after }) => after < before);
  if (!shift) return null;
  const { epoch, before, after, besides } = shift;
  return (
    `Apart from joins and leaves, the signal retained fell most, from ${percent(before)} to ${percent(after)}, in the epoch from ` +
    `${dated(epoch.start_mjd)}. ${moverText(epoch)}: ${moverReason(run, epoch)}${besides}.`
  );
}
