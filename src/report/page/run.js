// A run's records, as the views need them.
//
// A record keeps its single values under their own names. Its lists are in `sky`: the pulsars' `places`,
// `shares` of the weight and `toas`, and the `eigenvalues` and lower triangles of `K` and the `basis` y′.
// An epoch's `memberShares` are those of the whole array at its end.

/** The lists of an epoch's record that come from the step watch, and that the pages show. */
const WATCH_LISTS = ["steps", "provisional_steps", "wander"];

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
    const sharesOf = (weights) => {
      const total = weights.reduce((sum, weight) => sum + weight, 0);
      return Float32Array.from(weights, (weight) => weight / total);
    };
    const triangle = (rows) => rows && Float32Array.from(rows.flatMap((row, place) => row.slice(0, place + 1)));
    const sky = {
      places: Uint32Array.from(record.names, (name, at) => this.#place(name, record.elong_deg[at], record.elat_deg[at])),
      shares: sharesOf(record.weights),
      memberShares: record.member_weights && sharesOf(record.member_weights),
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
    const instants = new Map(this.changes.map((change) => [change.mjd, change]));
    this.states = [...this.epochs.map(stateAfter), ...instants.values()].sort((one, other) => one.mjd - other.mjd);
  }

  /** The whole array at an epoch's end, in the form of a record. It has no `sky` if the run did not keep the weights. */
  arrayAfter(epoch) {
    const shares = epoch.sky.memberShares;
    const places = this.changes.findLast((change) => change.mjd < epoch.end_mjd)?.sky.places ?? [];
    const state = stateAfter(epoch);
    if (shares?.length !== places.length) return state;
    const pulsars = this.pulsarsOf({ sky: { places, shares } });
    return { ...state, sky: { places, shares, ...couplingOf(pulsars, this.harmonics, state.condition_number != null) } };
  }

  /** The pulsars of a record, as a sky map takes them. */
  pulsarsOf({ sky }) {
    return Array.from(sky.places, (place, at) => ({ ...this.places[place], share: sky.shares[at] }));
  }

  epochNear(mjd) {
    return this.epochs[nearest(this.epochs, middleOf, mjd)];
  }
}

const stateAfter = (epoch) => ({
  mjd: epoch.end_mjd,
  members: epoch.members,
  ...Object.fromEntries(Object.keys(METRICS).map((name) => [name, epoch[`array_${name}`]])),
});

const middleOf = (epoch) => (epoch.start_mjd + epoch.end_mjd) / 2;
const hasModes = (epoch) => epoch.status === "ok" || epoch.status === "ill_conditioned";

/** An entry of a symmetric or lower-triangular matrix that is kept as its lower triangle. */
const entry = (triangle, i, j) => (i < j ? entry(triangle, j, i) : triangle[(i * (i + 1)) / 2 + j]);

const STATUS_TEXT = { ok: "usable", ill_conditioned: "ill-conditioned", underdetermined: "underdetermined", empty: "empty" };

const epochText = (epoch) =>
  `Epoch ${epoch.epoch}, from ${dated(epoch.start_mjd)}: ${STATUS_TEXT[epoch.status]}${epoch.provisional ? ", still open" : ""}`;

/** The real harmonics up to `lmax` in the usual order, by the recurrence of `sky::harmonics`. */
function harmonicsAt(longitude, latitude, lmax) {
  const [z, ring] = [Math.sin(latitude * RADIAN), Math.cos(latitude * RADIAN)];
  const values = new Float64Array((lmax + 1) ** 2);
  let diagonal = 1 / Math.sqrt(4 * Math.PI);
  for (let m = 0; m <= lmax; m++) {
    if (m > 0) diagonal *= ring * Math.sqrt((2 * m + 1) / (2 * m));
    const step = (l) => Math.sqrt((4 * l * l - 1) / (l * l - m * m));
    const [cos, sin] = [Math.cos(m * longitude * RADIAN), Math.sin(m * longitude * RADIAN)];
    let [below, legendre] = [0, diagonal];
    for (let l = m; l <= lmax; l++) {
      if (l > m) [below, legendre] = [legendre, step(l) * (z * legendre - (l > m + 1 ? below / step(l - 1) : 0))];
      values[l * l + l - m] = Math.SQRT2 * legendre * sin;
      values[l * l + l + m] = m === 0 ? legendre : Math.SQRT2 * legendre * cos;
    }
  }
  return values;
}

/** The `K`, `eigenvalues` and `basis` of a record's sky. Records hold them for the observed pulsars, but not for each epoch's whole array. */
function couplingOf(pulsars, harmonics, isRegular) {
  if (pulsars.length === 0) return {};
  const K = harmonics.map(() => harmonics.map(() => 0));
  for (const { longitude, latitude, share } of pulsars) {
    const all = harmonicsAt(longitude, latitude, Math.sqrt(harmonics.length) - 1);
    const y = harmonics.map(([l, m]) => all[l * l + l + m]);
    K.forEach((row, i) => y.forEach((value, j) => (row[j] += 4 * Math.PI * share * y[i] * value)));
  }
  const triangle = (rows) => rows.flatMap((row, place) => row.slice(0, place + 1));
  const basis = isRegular ? triangle(inverseCholesky(K)) : null;
  return { K: triangle(K), eigenvalues: eigenvaluesOf(K), basis: basis?.every(Number.isFinite) ? basis : null };
}

/** L⁻¹, where K = LLᵀ: its rows are the unit vectors made orthonormal under K, one by one. */
function inverseCholesky(K) {
  const dot = (one, other) => one.reduce((sum, value, at) => sum + value * other[at], 0);
  const rows = [];
  K.forEach((column, place) => {
    const row = column.map((_, at) => +(at === place));
    for (const earlier of rows) {
      const overlap = dot(earlier, column);
      earlier.forEach((value, at) => (row[at] -= overlap * value));
    }
    const length = Math.sqrt(dot(row, K.map((line) => dot(line, row))));
    rows.push(row.map((value) => value / length));
  });
  return rows;
}

/** A symmetric matrix's eigenvalues in falling order, by Jacobi's rotations. */
function eigenvaluesOf(matrix) {
  const a = matrix.map((row) => [...row]);
  for (let sweep = 0, hasTurned = true; hasTurned && sweep < 50; sweep++) {
    hasTurned = false;
    for (let p = 0; p < a.length; p++) {
      for (let q = 0; q < p; q++) {
        if (Math.abs(a[p][q]) < 1e-17) continue;
        hasTurned = true;
        const angle = Math.atan((2 * a[p][q]) / (a[q][q] - a[p][p])) / 2;
        const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
        const turned = (one, other) => [cos * one - sin * other, sin * one + cos * other];
        for (const row of a) [row[p], row[q]] = turned(row[p], row[q]);
        for (let at = 0; at < a.length; at++) [a[p][at], a[q][at]] = turned(a[p][at], a[q][at]);
        a[p][q] = a[q][p] = 0;
      }
    }
  }
  return a.map((row, at) => row[at]).sort((one, other) => other - one);
}
