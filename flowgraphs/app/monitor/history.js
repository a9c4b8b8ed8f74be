// SNR, loss, goodput, bit errors and mode over time, from the readings that the monitor keeps.
"use strict";

const STATION_COLOURS = { relay: "code", a: "a", b: "b" };
const SCHEME_COLOURS = ["code", "xor", "warning", "a", "b"];
const LONGEST_GAP_S = 3; // a line is not drawn across a time in which nothing was heard
const LEAST_BER = 1e-7; // where a reading with no errors is drawn

function series(history, key, convert = (value) => value) {
  const times = history.seconds ?? [];
  return (history[key] ?? []).flatMap((value, index) => {
    const point = value === null ? null : [times[index], convert(value)];
    return times[index] - times[index - 1] > LONGEST_GAP_S ? [null, point] : [point];
  });
}

// Each of `lines` is a key of the history, a colour, and the options of its line.
function drawSeries(id, history, lines, yLabel, range, convert) {
  const drawn = lines.map(([key, ...style]) => [key, series(history, key, convert), ...style]);
  const values = drawn.flatMap(([, points]) => points.filter(isPoint).map(([, value]) => value));
  const times = history.seconds ?? [0];
  const plotted = values.length ? Object.fromEntries(lines.map(([key]) => [key, history[key]])) : null;
  const x = [times[0], Math.max(times.at(-1), times[0] + 1)];
  const axes = new Axes(id, plotted, { x, y: range(values), xLabel: "Time (s)", yLabel });
  for (const [, points, name, ...style] of drawn) {
    axes.line(points, colour(name), ...style);
    axes.dots(points.slice(-1), colour(name), 2.5);
  }
  return axes;
}

// From a little below zero, so that a line along zero shows.
const fromZero = (least) => (values) => {
  const top = 1.1 * Math.max(least, ...values);
  return [-0.03 * top, top];
};

function drawHistory({ history, schemes }) {
  const byStation = (figure) => Object.entries(STATION_COLOURS).map(([key, name]) => [`${key}.${figure}`, name]);
  const hops = ["a", "b"].flatMap((node) => [[`relay-${node}.snr_db`, node], [`${node}.snr_db`, node, 1, DASHED]]);
  drawSeries("snr", history, hops, "dB", decibelRange);
  drawSeries("loss", history, byStation("packet_loss"), "%", fromZero(1), (share) => 100 * share);
  drawSeries("goodput", history, byStation("goodput_bps").slice(1), "Mbit/s", fromZero(0.1), (rate) => rate / 1e6);
  const logarithm = (rate) => Math.log10(Math.max(LEAST_BER, rate));
  const decades = (values) => [Math.floor(Math.min(-3, ...values)) - 0.2, 0];
  drawSeries("ber", history, byStation("ber"), "log\u2081\u2080", decades, logarithm);
  drawModes(history, schemes);
}

function schemeColour(scheme, shares) {
  return SCHEME_COLOURS[Object.keys(shares).sort().indexOf(scheme) % SCHEME_COLOURS.length] ?? "muted";
}

// Where schemes take turns, a dot marks each reading in the colour that its scheme has in the header.
function drawModes(history, shares) {
  const lines = [["uplink_bits", "a", 3], ["uplink_b_bits", "b"], ["downlink_bits", "text", 1, DASHED]];
  const axes = drawSeries("mode", history, lines, "Bits/symbol", fromZero(2));
  const schemes = Object.keys(shares);
  for (const scheme of schemes.length > 1 ? schemes : []) {
    const own = (history.seconds ?? []).filter((_, reading) => history.scheme?.[reading] === scheme);
    axes.dots(own.map((time) => [time, 0.07 * axes.range.y[1]]), colour(schemeColour(scheme, shares)), 2);
  }
}
