// The recording as the plots need it. Times are in seconds, with sample k at k / fs; labels add `origin`.

const NO_SAMPLE = -32768;
const NO_CONFIDENCE = 255;
const SUPERPOSED_S = 0.003;
const SURFACE_SLOWNESS = 5; // how much longer a close view of surface MUAPs is

function unpack(text, Type) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = binary.charCodeAt(k);
  return new Type(bytes.buffer);
}

function amplitudes({ step, values }) {
  const counts = unpack(values, Int16Array);
  const samples = new Float32Array(counts.length);
  for (let k = 0; k < counts.length; k++) samples[k] = counts[k] === NO_SAMPLE ? NaN : counts[k] * step;
  return samples;
}

/** The first index of a sorted array whose value is at least `value`. */
function lowerBound(sorted, value) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The windowed sinc of decomp.data.waveforms.delay_taps, at each of PHASES fractions of a sample.
const PHASES = 16;
const TAPS = Array.from({ length: PHASES }, (_, phase) =>
  Float64Array.from({ length: 17 }, (_, k) => {
    const lag = k - 8 - (phase - PHASES / 2) / PHASES;
    const sinc = lag === 0 ? 1 : Math.sin(Math.PI * lag) / (Math.PI * lag);
    return sinc * Math.cos((Math.PI * lag) / 19) ** 0.8;
  }),
);

/** The value between samples. Beyond the ends it is zero. */
function interpolate(samples, position) {
  const tick = Math.round(position * PHASES) + PHASES / 2;
  const nearest = Math.floor(tick / PHASES);
  const taps = TAPS[tick - nearest * PHASES];
  let sum = 0;
  for (let k = Math.max(0, 8 - nearest); k < Math.min(17, samples.length + 8 - nearest); k++) {
    sum += taps[k] * samples[nearest + k - 8];
  }
  return sum;
}

function largest(samples) {
  let top = 0;
  for (const value of samples) if (Math.abs(value) > top) top = Math.abs(value);
  return top;
}

/** The first sample and the end of what holds nearly all of some waveforms' energy. */
function support(waveforms) {
  let total = 0;
  const energy = Float64Array.from(waveforms[0], (_, k) => (total += waveforms.reduce((sum, own) => sum + own[k] ** 2, 0)));
  const [first, last] = [0.005, 0.995].map((share) => lowerBound(energy, share * total));
  const margin = 2 + ((last - first) >> 3);
  return [Math.max(first - margin, 0), Math.min(last + margin, energy.length)];
}

/** `index` is its place among the units, which edits change. `name` lasts. */
class Unit {
  constructor(raw, index, name, rejected, colours, filter) {
    Object.assign(this, { index, name, rejected, colours, filter, home: raw.home, channel: raw.home, lead: raw.lead, shown: raw.shown });
    this.waveform = amplitudes(raw.waveform);
    this.examples = amplitudes(raw.examples);
    const { times, sizes, stages, shapes } = raw.course;
    this.course = { times: unpack(times, Float32Array), sizes: unpack(sizes, Float32Array), stages, shapes: amplitudes(shapes) };
    Object.assign(this, { packed: raw.footprint, scores: raw.scores, measured: [] });
    this.fine = [];
    this.doubtful = raw.doubtful;
    this.label = `${name}${rejected ? "×" : raw.doubtful ? "?" : ""}`;
    this.times = unpack(raw.times, Float64Array);
    this.confidence = Float32Array.from(unpack(raw.confidence, Uint8Array), (c) => (c === NO_CONFIDENCE ? NaN : c / 200));

    // Running totals over the intervals that are not pauses, up to each spike.
    const active = unpack(raw.active, Uint8Array);
    this.activeCount = new Uint32Array(this.times.length);
    this.activeTime = new Float64Array(this.times.length);
    for (let k = 1; k < this.times.length; k++) {
      const counts = (active[(k - 1) >> 3] >> ((k - 1) & 7)) & 1;
      this.activeCount[k] = this.activeCount[k - 1] + counts;
      this.activeTime[k] = this.activeTime[k - 1] + counts * (this.times[k] - this.times[k - 1]);
    }
  }

  get colour() {
    return this.colours[Number(theme.dark)];
  }

  /** The colour of its spikes and lines, which is faint if it is rejected. */
  get stroke() {
    return this.rejected ? `${this.colour}59` : this.colour;
  }

  /** Its waveform on a channel: the template there, through the filter of decomp.quality.band. */
  on(channel) {
    if (channel === this.home) return this.waveform;
    const { taps, factor, padding, channels } = this.filter;
    const length = (this.templates ??= amplitudes(this.packed)).length / channels;
    const own = this.templates.subarray(channel * length, (channel + 1) * length);
    const padded = new Float32Array(length + 2 * padding).fill(own[0]).fill(own.at(-1), padding);
    padded.set(own, padding);
    return this.waveform.map((_, k) => {
      let sum = 0;
      for (let j = 0; j < taps.length; j++) sum += taps[j] * padded[k * factor + j];
      return sum;
    });
  }

  /** On the channel in view: its largest value, and the samples that are worth drawing. */
  get inView() {
    const measure = (own) => ({ size: largest(own), shown: this.channel === this.home ? this.shown : support([own]) });
    return (this.measured[this.channel] ??= measure(this.on(this.channel)));
  }

  /** The waveform at a number of samples from its spike: on the channel in view, or on another. */
  at(lag, channel = this.channel) {
    if (!this.fine[channel]) {
      const own = this.on(channel);
      this.fine[channel] = Float32Array.from({ length: own.length * PHASES }, (_, k) => interpolate(own, k / PHASES));
    }
    return this.fine[channel][Math.round((lag + this.lead) * PHASES)] ?? 0;
  }

  /** The rate over the intervals that reach into a window, or NaN if the unit rests in its middle part. */
  rate(time, window, middle) {
    const range = (width) => [
      Math.max(lowerBound(this.times, time - width / 2) - 1, 0),
      Math.min(lowerBound(this.times, time + width / 2), this.times.length - 1),
    ];
    const [early, late] = range(middle);
    if (!(this.activeCount[late] > this.activeCount[early])) return NaN;
    const [first, last] = range(window);
    return (this.activeCount[last] - this.activeCount[first]) / (this.activeTime[last] - this.activeTime[first]);
  }
}

class Recording {
  constructor(raw) {
    Object.assign(this, { colours: raw.colours, amplitudeUnit: raw.amplitudeUnit, served: raw.served });
    this.load(raw);
  }

  load(raw) {
    const { duration, origin, fs, refractory, lost, channels, channelNames, channelNumbers } = raw;
    Object.assign(this, { duration, origin, fs, refractory, lost, channels, channelNames, channelNumbers });
    Object.assign(this, { unresolved: raw.unresolved, moves: raw.moves, cells: raw.cells, placed: raw.placed });
    this.slowness = raw.surface ? SURFACE_SLOWNESS : 1;
    const filter = { ...raw.filter, taps: unpack(raw.filter.taps, Float32Array), channels: raw.cells.length };
    this.force = raw.force && { name: raw.force.name, values: unpack(raw.force.values, Float32Array) };
    this.units = raw.units.map((unit, index) => {
      const name = raw.names[index];
      return new Unit(unit, index, name, raw.rejected[index], this.colours[name % this.colours.length], filter);
    });
    this.select(this.channel ?? raw.first);
  }

  named(name) {
    return this.units.find((unit) => unit.name === name);
  }

  /** Put one of `channels` in view. */
  select(index) {
    const { excerpts, envelope } = this.channels.find((channel) => channel.index === index);
    this.channel = index;
    for (const unit of this.units) unit.channel = index;
    this.setExcerpts(excerpts);
    this.setEnvelope(envelope);
  }

  setExcerpts(excerpts) {
    this.excerpts = excerpts.map((excerpt) => ({ start: excerpt.start, samples: amplitudes(excerpt) }));
    this.excerptStarts = this.excerpts.map((excerpt) => excerpt.start);
  }

  setEnvelope({ size, signal, residual }) {
    this.envelope = { step: size / this.fs, signal: amplitudes(signal), residual: amplitudes(residual) };
  }

  /** Whether the file holds all the samples from one time to another. */
  includes(start, end = start) {
    const excerpt = this.excerpts[lowerBound(this.excerptStarts, start * this.fs + 0.5) - 1];
    return excerpt !== undefined && end * this.fs - 0.5 < excerpt.start + excerpt.samples.length;
  }

  /** The middle of the nearest excerpt within `reach` of a time that has no samples; else that time. */
  snap(time, reach) {
    if (this.served || this.includes(time)) return time;
    const middles = this.excerpts.map(({ start, samples }) => (start + samples.length / 2) / this.fs);
    const near = middles.filter((middle) => Math.abs(middle - time) < reach);
    return near.sort((a, b) => Math.abs(a - time) - Math.abs(b - time))[0] ?? time;
  }

  spikesBetween(start, end) {
    const spikes = [];
    for (const unit of this.units) {
      for (let k = lowerBound(unit.times, start); unit.times[k] < end; k++) {
        spikes.push({ unit, time: unit.times[k], confidence: unit.confidence[k] });
      }
    }
    return spikes.sort((a, b) => a.time - b.time);
  }

  /** Signal, reconstruction and residual for `count` samples from `first`. NaN where there are no samples. */
  traces(first, count) {
    const signal = new Float32Array(count).fill(NaN);
    for (const { start, samples } of this.excerpts) {
      const part = samples.subarray(Math.max(first - start, 0), Math.max(first + count - start, 0));
      if (part.length) signal.set(part, Math.max(start - first, 0));
    }
    const model = new Float32Array(count);
    const reach = (this.units[0]?.waveform.length ?? 0) / this.fs;
    for (const { unit, time } of this.spikesBetween(first / this.fs - reach, (first + count) / this.fs + reach)) {
      const position = time * this.fs - first;
      const onset = Math.floor(position - unit.lead);
      const end = Math.min(onset + unit.waveform.length, count);
      for (let k = Math.max(onset, 0); k < end; k++) model[k] += unit.at(k - position);
    }
    return { signal, model, residual: signal.map((value, k) => value - model[k]) };
  }

  /** Where to send a reader: the middle of each superposition, and spikes from the least confident up. */
  sights() {
    const spikes = this.spikesBetween(0, Infinity).filter(({ time }) => this.served || !this.excerpts.length || this.includes(time));
    const superpositions = [];
    for (let first = 0, k = 1; k <= spikes.length; k++) {
      if (k < spikes.length && spikes[k].time - spikes[k - 1].time < SUPERPOSED_S) continue;
      if (k - first > 1) superpositions.push((spikes[first].time + spikes[k - 1].time) / 2);
      first = k;
    }
    const doubts = spikes.filter(({ confidence }) => confidence >= 0).sort((a, b) => a.confidence - b.confidence);
    return { superpositions, doubts: doubts.map(({ time }) => time) };
  }
}
