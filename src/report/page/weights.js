// Where the coupling moved with no join or leave, and whose weight moved it.

/** A change of the signal retained smaller than this is not listed. */
const LEAST_SHIFT = 0.02;

/**
 * The epochs over which the weights moved the whole array's signal retained, the largest `shift` first.
 *
 * That is the change from `before` to `after`, less the own effects of the epoch's `changes`. `mover` is the pulsar
 * whose share of the weight changed most, unless it did so by joining or leaving.
 */
function weightShifts(run) {
  let next = 0;
  const shifts = run.epochs.flatMap((epoch, at) => {
    const changes = [];
    while (run.changes[next]?.mjd < epoch.end_mjd) changes.push(run.changes[next++]);
    const [before, after] = [run.epochs[at - 1]?.array_signal_retained, epoch.array_signal_retained];
    const effects = changes.map((change) => change.signal_retained_effect);
    if ([before, after, epoch.weight_mover, ...effects].some((value) => value == null)) return [];
    const shift = effects.reduce((rest, effect) => rest - effect, after - before);
    const mover = changes.some(({ pulsar }) => pulsar === epoch.weight_mover) ? null : epoch.weight_mover;
    return Math.abs(shift) < LEAST_SHIFT ? [] : [{ epoch, before, after, shift, changes, mover }];
  });
  return shifts.sort((one, other) => Math.abs(other.shift) - Math.abs(one.shift));
}

const besidesText = (run, { before, after, shift, changes }) =>
  changes.length > 0 ? `In the same epoch ${causeText(run, changes)}, which gave ${points(after - before - shift)} points.` : null;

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
    ["Pulsar", ({ mover }) => mover, "words"],
    ["Epoch (MJD)", ({ epoch }) => `${+epoch.start_mjd.toFixed(2)} to ${+epoch.end_mjd.toFixed(2)}`],
    ["Its share of the weight", ({ epoch, mover }) => mover && `${percent(epoch.weight_mover_share_before)} → ${percent(epoch.weight_mover_share)}`],
    ["Effect of the weights (points)", ({ shift }) => points(shift)],
    ["Signal retained", ({ before, after }) => `${percent(before)} → ${percent(after)}`],
    ["Why", (one) => [one.mover && `${capital(moverReason(run, one.epoch))}.`, besidesText(run, one)].filter(Boolean).join(" "), "prose"],
  ];
  const update = () => {
    card.hidden = !("weight_mover" in run.epochs[0]);
    show(columns, weightShifts(run).slice(0, 10), `No change of weight moved the signal retained by ${100 * LEAST_SHIFT} points in one epoch.`);
  };
  return { card, update };
}

function weightSentence(run) {
  const fall = weightShifts(run).find(({ shift }) => shift < 0);
  if (!fall) return null;
  const { epoch, shift, mover } = fall;
  const scope = hasEffects(run) ? "Apart from joins and leaves" : "Of the epochs with no join or leave";
  const lead = `${scope}, the signal retained fell most, by ${(-100 * shift).toFixed(1)} points, in the epoch from ${dated(epoch.start_mjd)}.`;
  return [lead, mover && `${moverText(epoch)}: ${moverReason(run, epoch)}.`, besidesText(run, fall)].filter(Boolean).join(" ");
}
