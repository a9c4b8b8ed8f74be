// The minimum distance with the link's code beside plain XOR's, now and over the last readings.
"use strict";

const KEPT_READINGS = 120; // half a minute of polls
const readings = [];

function rememberDistance({ view }) {
  const last = readings.at(-1);
  if (!view.min_distance || last?.cycle === view.cycle) return;
  if (view.cycle < last?.cycle) readings.length = 0; // the relay restarted
  readings.push({ cycle: view.cycle, ...view.min_distance });
  if (readings.length > KEPT_READINGS) readings.shift();
}

function drawComparison({ view, link }) {
  const { scheme, modulation } = view.code ?? link;
  const now = view.min_distance ?? {};
  const scale = FULL_SCALE[modulation] ?? 1;
  setText("code-name", scheme ? `This link: ${scheme}` : "This link");
  setText("ratio", isPoint(view.ratio) ? `Channel ratio now: ${polar(view.ratio)}` : "");
  for (const name of ["code", "xor"]) {
    setText(`distance-${name}`, fixed(now[name], 2));
    byId(`meter-${name}`).value = Number.isFinite(now[name]) ? now[name] / scale : 0;
  }
  setText("verdict", verdict(scheme, now));
  drawDistances();
}

function polar([re, im]) {
  return `${fixed(Math.hypot(re, im), 2)} \u2220 ${fixed((Math.atan2(im, re) * 180) / Math.PI, 0)}\u00b0`;
}

function verdict(scheme, { code, xor }) {
  if (!Number.isFinite(code) || !Number.isFinite(xor)) return "";
  if (scheme === "xor") return "No code: every \u00d7 on the map is a zero";
  const gainDb = 20 * Math.log10(code / xor);
  if (!Number.isFinite(gainDb)) return code > xor ? "Plain XOR is singular here" : "The link is singular here";
  if (Math.abs(gainDb) < 0.05) return "Level with plain XOR here";
  return `${fixed(Math.abs(gainDb), 1, "dB")} ${gainDb > 0 ? "above" : "below"} plain XOR here`;
}

function drawDistances() {
  const known = readings.length > 1;
  byId("history-plot").hidden = !known;
  const x = known ? [readings[0].cycle, readings.at(-1).cycle] : [0, 1];
  const most = Math.max(0.01, ...readings.flatMap(({ code, xor }) => [code, xor]));
  const axes = new Axes("history", known ? readings : null, {
    x, y: [0, 1.1 * most], xLabel: "Cycle", yLabel: "Distance",
  });
  for (const [name, lineWidth] of [["code", 2.5], ["xor", 1.5]]) {
    axes.line(readings.map((reading) => [reading.cycle, reading[name]]), colour(name), lineWidth);
  }
}
