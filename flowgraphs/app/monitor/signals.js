// The plots of what was received: constellation, spectrum and channel responses.
"use strict";

const USED_SHARE = 13 / 16; // of the carriers in one sample rate, as in ofdm/_numerology.py
const LEAST_SNR_DB = -10; // a dead antenna is drawn here

function drawPoints(id, plotted, clouds, least = 1.5) {
  // The edge ignores the farthest 2%, which come from carriers in a fade.
  const reaches = clouds.flatMap(([points]) => points).map(([re, im]) => Math.max(Math.abs(re), Math.abs(im)));
  const reach = reaches.sort((x, y) => x - y)[Math.floor(0.98 * reaches.length)] ?? 0;
  const edge = least * 2 ** (Math.ceil(2 * Math.log2(Math.max(1, reach / least))) / 2);
  const range = [-edge, edge];
  const axes = new Axes(id, plotted, {
    x: range, y: range, xLabel: "In-phase (symbol RMS)", yLabel: "Quadrature", square: true,
  });
  for (const [points, name] of clouds) axes.dots(points, colour(name), 1.3, 0.7);
}

// The replay of a node has no relay, and its view is a downlink.
const viewIsAtNode = (stations) => !stations.relay && (stations.a || stations.b);

function drawConstellation({ view, pictured, stations }) {
  const points = viewIsAtNode(stations) ? null : view.constellation?.filter(isPoint);
  const title = points?.length ? constellationTitle(view, pictured) : "The uplink at the relay";
  setText("constellation-title", title + (view.antennas?.length ? `, antenna ${view.antenna}` : ""));
  setText("constellation-note", points ? constellationNote(view, pictured) : "");
  drawPoints("constellation", points, [[points ?? [], "signal"]], view.senders?.length === 1 ? 1.5 : 2.5);
}

// A station of an earlier release does not name the senders.
function constellationTitle({ senders, ratio }, { scheme, reception }) {
  if (senders ? senders === "ab" : ratio && reception !== "alone") return "A + B at the relay";
  if (!senders) return "One node at the relay";
  return `${senders.toUpperCase()}${scheme === "tdma" ? "'s slot" : " alone"} at the relay`;
}

function constellationNote({ cycle, constellation, bit_error_estimate: errors }, { scheme, reception }) {
  const estimate = Number.isFinite(errors) && `estimated BER ${errorRate(errors)}`;
  const about = constellation.length ? [scheme, reception === "forwarded" ? "sent on undecoded" : estimate] : ["no packet"];
  return [`Cycle ${fixed(cycle, 0)}`, ...about].filter(Boolean).join(" \u00b7 ");
}

function drawDownlinks({ view, downlinks, stations }) {
  const own = (node) => (viewIsAtNode(stations) && view.response_db?.[node] ? view : null);
  const heard = ["a", "b"].map((node) => [node, downlinks[node] ?? own(node)]).filter(([, burst]) => burst);
  const clouds = heard.map(([node, burst]) => [burst.constellation.filter(isPoint), node]);
  const plotted = heard.length ? Object.fromEntries(clouds.map(([points, node]) => [node, points])) : null;
  const cycles = heard.filter(([, { constellation }]) => constellation.length).map(([, { cycle }]) => cycle);
  const subtracted = heard.some(([, { mode }]) => mode?.scheme === "amplify") ? " \u00b7 own signal subtracted" : "";
  setText("downlink-note", cycles.length ? `Cycle ${cycles.join(" and ")}${subtracted}` : heard.length ? "No packet" : "");
  drawPoints("downlink", plotted, clouds);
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

const antennasOf = (view) => (view.antennas?.length ? view.antennas : [view]);
const dashOf = (antenna) => (antenna ? DASHED : []);

function drawSpectrum({ view, link }) {
  const spectra = antennasOf(view).map((antenna) => antenna.spectrum_db ?? []);
  const [axes, band] = bandAxes("spectrum", view.spectrum_db, spectra.flat(), "dBFS", link.sample_rate);
  spectra.forEach((levels, antenna) => {
    const points = levels.map((level, bin) => [band * (bin / levels.length - 0.5), level]);
    axes.line(points, colour(antenna ? "text" : "signal"), 1.5, dashOf(antenna));
  });
  for (const key of document.querySelectorAll(".second")) key.hidden = spectra.length < 2;
}

function drawResponses({ view, link }) {
  const responses = antennasOf(view).flatMap(({ response_db: levels }, antenna) =>
    ["a", "b"].map((node) => [node, levels?.[node] ?? [], antenna]));
  const all = responses.flatMap(([, levels]) => levels).map((level) => Math.max(LEAST_SNR_DB, level));
  const plotted = all.length ? view.response_db : null;
  const [axes, band] = bandAxes("response", plotted, all, "SNR (dB)", link.sample_rate);
  for (const [node, levels, antenna] of responses) {
    const half = levels.length / 2;
    const carrier = (index) => index - half + (index < half ? 0 : 1); // DC is empty
    const points = levels.map((level, index) => [(band * carrier(index) * USED_SHARE) / levels.length, Math.max(LEAST_SNR_DB, level)]);
    axes.line(points, colour(node), node === "a" ? 3 : 1.5, dashOf(antenna)); // so that B cannot hide A
  }
}
