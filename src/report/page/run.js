// A run's records, as the views need them.
/** The lists of an epoch's record that come from the step watch, and that the pages show. */
const WATCH_LISTS = ["steps", "provisional_steps", "wander"];

//
// A record keeps its single values under their own names. Its lists are in `sky`: the pulsars' `places`,
// `shares` of the weight and `toas`, and the `eigenvalues` and lower triangles of `K` and the `basis` y′.

class Run {
  settings = {};
  harmonics = [];
  nuisance = 0;
  /** Each `{name, longitude, latitude}` that occurs. */
  places = [];
  epochs = [];
  changes = [];
  steps = [];
  #known = new Map();

  /** A line of `records.jsonl` in the form above. */
  condense(record) {
    ({ harmonics: this.harmonics, nuisance: this.nuisance } = record);
    const total = record.weights.reduce((sum, weight) => sum + weight, 0);
    const triangle = (rows) => rows && Float32Array.from(rows.flatMap((row, place) => row.slice(0, place + 1)));
    const sky = {
      places: Uint32Array.from(record.names, (name, at) => this.#place(name, record.elong_deg[at], record.elat_deg[at])),
      shares: Float32Array.from(record.weights, (weight) => weight / total),
      toas: record.toa_counts && Float32Array.from(record.toa_counts),
      eigenvalues: record.eigenvalues,
      K: triangle(record.K),
      basis: triangle(record.y_prime),
    };
    return { ...Object.fromEntries(Object.entries(record).filter(([, value]) => !Array.isArray(value))), ...Object.fromEntries(WATCH_LISTS.map((name) => [name, record[name]])), sky };
  }

  #place(name, longitude, latitude) {
    const key = `${longitude} ${latitude} ${name}`;
    if (!this.#known.has(key)) this.#known.set(key, this.places.push({ name, longitude, latitude }) - 1);
    return this.#known.get(key);
  }

  /** Takes these records in place of any before. Changes at one instant must be in their order. */
  set(records) {
    const ofType = (type) => records.filter((record) => record.type === type);
    this.epochs = ofType("epoch").sort((one, other) => one.epoch - other.epoch);
    this.changes = ofType("array").sort((one, other) => one.mjd - other.mjd);
    this.steps = this.epochs.flatMap(({ steps, provisional }) => (steps ?? []).map((step) => ({ ...step, provisional })));
    this.steps.push(...(this.epochs.at(-1)?.provisional_steps ?? []).map((step) => ({ ...step, provisional: true })));
    this.watched = this.settings.no_steps === false;
    this.span = this.epochs.length > 0 ? [this.epochs[0].start_mjd, this.epochs.at(-1).end_mjd] : null;
    this.#followMembers();
    this.#followArray();
  }

  /** `pulsars`, in the order of their first joins, each with its `spans` of membership. */
  #followMembers() {
    const byName = new Map();
    const pulsar = (name) => byName.get(name) ?? byName.set(name, { name, row: byName.size, spans: [] }).get(name);
    this.kinds = new Map();
    for (const change of this.changes) {
      const { spans } = pulsar(change.pulsar);
      const isMember = spans.at(-1)?.[1] === Infinity;
      if (change.change === "leave" && isMember) spans.at(-1)[1] = change.mjd;
      if (change.change === "join" && !isMember) spans.push([change.mjd, Infinity]);
      this.kinds.set(change, change.change === "leave" ? "left" : isMember ? "took a new weight or position" : "joined");
    }
    this.pulsars = [...byName.values()];
    this.rowOfPlace = Int32Array.from(this.places, ({ name }) => byName.get(name)?.row ?? -1);
  }

  /** `states`: the whole array at each epoch's end and after each instant of changes, in time order. */
  #followArray() {
    const ends = this.epochs.map((epoch) => ({
      mjd: epoch.end_mjd,
      members: epoch.members,
      ...Object.fromEntries(Object.keys(METRICS).map((name) => [name, epoch[`array_${name}`]])),
    }));
    const instants = new Map();
    for (const change of this.changes) {
      const causes = instants.get(change.mjd)?.causes ?? [];
      causes.push(change);
      instants.set(change.mjd, { ...change, causes });
    }
    this.states = [...ends, ...instants.values()].sort((one, other) => one.mjd - other.mjd);
  }

  /** The pulsars of a record, as a sky map takes them. */
  pulsarsOf({ sky }) {
    return Array.from(sky.places, (place, at) => ({ ...this.places[place], share: sky.shares[at] }));
  }

  epochNear(mjd) {
    return this.epochs[nearest(this.epochs, middleOf, mjd)];
  }
}

const middleOf = (epoch) => (epoch.start_mjd + epoch.end_mjd) / 2;
const hasModes = (epoch) => epoch.status === "ok" || epoch.status === "ill_conditioned";

/** An entry of a symmetric or lower-triangular matrix that is kept as its lower triangle. */
const entry = (triangle, i, j) => (i < j ? entry(triangle, j, i) : triangle[(i * (i + 1)) / 2 + j]);

const STATUS_TEXT = { ok: "usable", ill_conditioned: "ill-conditioned", underdetermined: "underdetermined", empty: "empty" };

const epochText = (epoch) =>
  `Epoch ${epoch.epoch}, from ${dated(epoch.start_mjd)}: ${STATUS_TEXT[epoch.status]}${epoch.provisional ? ", still open" : ""}`;
