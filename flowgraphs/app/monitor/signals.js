// The plots of what was received: constellation, spectrum and channel responses.
"use strict";

const FFT_SIZE = 64; // carriers in one sample rate

function drawConstellation({ view, link, stations }) {
  const points = view.constellation?.filter(isPoint);
  setText("constellation-title", points ? constellationTitle(view, link, stations) : "Constellation");
  setText("constellation-note", points ? constellationNote(view) : "");
  // The edge ignores the farthest 2%, which come from carriers in a fade.
  const reaches = (points ?? []).map(([re, im]) => Math.max(Math.abs(re), Math.abs(im)));
  const reach = reaches.sort((x, y) => x - y)[Math.floor(0.98 * reaches.length)] ?? 0;
  const edge = 2.5 * 2 ** Math.ceil(Math.log2(Math.max(1, reach / 2.5)));
  const range = [-edge, edge];
  const axes = new Axes("constellation", points, {
    x: range, y: range, xLabel: "In-phase (symbol RMS)", yLabel: "Quadrature (symbol RMS)", square: true,
  });
  axes.dots(points ?? [], colour("signal"), 1.8, 0.7);
}

function constellationTitle(view, link, stations) {
  if (view.ratio && link.scheme !== "tdma") return "A + B, superimposed at the relay";
  return stations.relay ? "One node alone, at the relay" : "The downlink, at a node";
}

function constellationNote({ cycle, bit_error_estimate: errors }) {
  const estimate = Number.isFinite(errors) ? ` \u00b7 estimated bit error rate ${errorRate(errors)}` : "";
  return `Cycle ${fixed(cycle, 0)}${estimate}`;
}

function errorRate(rate) {
  return rate < 1e-6 ? "< 1e-6" : rate.toExponential(1);
}

// Whole tens of dB around the levels, so that the axis seldom jumps.
function decibelRange(levels) {
  const known = levels.filter(Number.isFinite);
  if (!known.length) return [0, 40];
  const top = 10 * Math.ceil(Math.max(...known) / 10 + 0.1);
  const bottom = 10 * Math.floor(Math.min(...known) / 10);
  return [Math.max(top - 100, Math.min(top - 30, bottom)), top];
}

// Both plots share one frequency axis, in MHz if the sample rate is known.
function bandAxes(id, plotted, levels, yLabel, sampleRate) {
  const [band, unit] = sampleRate > 0 ? [sampleRate / 1e6, "MHz"] : [1, "sample rates"];
  const x = [-band / 2, band / 2];
  const xLabel = `Offset from the carrier (${unit})`;
  return [new Axes(id, plotted, { x, y: decibelRange(levels), xLabel, yLabel }), band];
}

function drawSpectrum({ view, link }) {
  const levels = view.spectrum_db ?? [];
  const [axes, band] = bandAxes("spectrum", view.spectrum_db, levels, "Power (dBFS)", link.sample_rate);
  axes.line(levels.map((level, bin) => [band * (bin / levels.length - 0.5), level]), colour("signal"));
}

function drawResponses({ view, link }) {
  const responses = ["a", "b"].map((node) => [node, view.response_db?.[node] ?? []]);
  const all = responses.flatMap(([, levels]) => levels);
  const plotted = all.length ? view.response_db : null;
  const [axes, band] = bandAxes("response", plotted, all, "SNR (dB)", link.sample_rate);
  for (const [node, levels] of responses) {
    const half = levels.length / 2;
    const carrier = (index) => index - half + (index < half ? 0 : 1); // DC is empty
    const points = levels.map((level, index) => [(band * carrier(index)) / FFT_SIZE, level]);
    axes.line(points, colour(node), node === "a" ? 4 : 1.5); // so that B cannot hide A
  }
}
