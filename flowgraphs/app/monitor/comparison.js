// Minimum distances, now and over the last readings: of the link's code beside plain XOR's, or of
// each node's signal where that is decoded alone.
"use strict";

const KEPT_READINGS = 120; // half a minute of polls
const JOINT = ["code", "xor"];
const ALONE = ["a", "b"];
const readings = [];

function forgetDistances() {
  readings.length = 0;
}

function rememberDistance(state) {
  const now = distances(state);
  if (!Object.keys(now).length || readings.at(-1)?.cycle === state.view.cycle) return;
  readings.push({ cycle: state.view.cycle, ...now });
  if (readings.length > KEPT_READINGS) readings.shift();
}

// By sender. A forwarded signal is decoded at the other node, and any other at the relay.
function loneSignals({ view, pictured, downlinks, stations }) {
  const forwarded = pictured.reception === "forwarded";
  const atNodes = Object.assign({}, ...Object.values(downlinks).map(({ signals }) => signals));
  const signals = forwarded && !viewIsAtNode(stations) ? atNodes : view.signals ?? {};
  const sends = (node) => pictured.scheme === "routing" || pictured.senders.includes(node);
  return Object.entries(view.constellation?.length ? signals : {}).filter(([node]) => sends(node));
}

const isJoint = ({ pictured }) => (pictured.reception ?? "joint") === "joint";

function distances(state) {
  if (isJoint(state)) return state.view.min_distance ?? {};
  return Object.fromEntries(loneSignals(state).map(([node, { distance }]) => [node, distance]));
}

function drawComparison(state) {
  const { view, link, pictured } = state;
  const now = distances(state);
  const names = isJoint(state) ? JOINT : ALONE;
  const most = Math.max(0.01, ...readings.flatMap((reading) => names.map((name) => reading[name] ?? 0)));
  const scale = isJoint(state) ? FULL_SCALE[(view.code ?? link).modulation] ?? 1 : Math.max(most, ...Object.values(now));
  setText("ratio", isPoint(view.ratio) ? `Channel ratio now: ${polar(view.ratio)}` : "");
  for (const name of [...JOINT, ...ALONE]) {
    byId(`meter-${name}`).parentNode.hidden = !names.includes(name);
    setText(`distance-${name}`, fixed(now[name], 2));
    byId(`meter-${name}`).value = Number.isFinite(now[name]) ? now[name] / scale : 0;
  }
  if (isJoint(state)) describeJoint(view.code?.scheme ?? pictured.scheme, now);
  else describeAlone(pictured, Object.fromEntries(loneSignals(state)));
  drawDistances(names, most);
}

function describeJoint(scheme, now) {
  setText("history-title", "Minimum distance at the relay");
  setText("code-name", scheme ? `This link: ${scheme}` : "This link");
  setText("verdict", verdict(scheme, now));
}

function describeAlone({ scheme, reception }, signals) {
  const forwarded = reception === "forwarded";
  setText("history-title", "Minimum distance / noise RMS");
  for (const [node, peer] of [["a", "B"], ["b", "A"]]) {
    const modulation = signals[node] ? `: ${signals[node].modulation}` : "";
    setText(`${node}-name`, `${node.toUpperCase()} at ${forwarded ? peer : "the relay"}${modulation}`);
  }
  const how = {
    amplify: "the relay decodes nothing", tdma: "each node has its own slot", routing: "each node has its own cycles",
  };
  setText("verdict", `${scheme}: ${Object.hasOwn(how, scheme) ? how[scheme] : "one node sends, with no code"}`);
}

function polar([re, im]) {
  return `${fixed(Math.hypot(re, im), 2)} \u2220 ${fixed((Math.atan2(im, re) * 180) / Math.PI, 0)}\u00b0`;
}

function verdict(scheme, { code, xor }) {
  if (!Number.isFinite(code) || !Number.isFinite(xor)) return "";
  if (scheme === "xor") return "No code: every singular fade is a zero";
  const gainDb = 20 * Math.log10(code / xor);
  if (!Number.isFinite(gainDb)) return code > xor ? "Plain XOR is singular here" : "The link is singular here";
  if (Math.abs(gainDb) < 0.05) return "Level with plain XOR here";
  return `${fixed(Math.abs(gainDb), 1, "dB")} ${gainDb > 0 ? "above" : "below"} plain XOR here`;
}

function drawDistances(names, most) {
  const own = readings.filter((reading) => names.some((name) => name in reading));
  const known = own.length > 1;
  byId("history-plot").hidden = !known;
  const x = known ? [own[0].cycle, own.at(-1).cycle] : [0, 1];
  const axes = new Axes("history", known ? own : null, {
    x, y: [0, 1.1 * most], xLabel: "Cycle", yLabel: "Distance",
  });
  names.forEach((name, index) => {
    const points = own.filter((reading) => name in reading).map((reading) => [reading.cycle, reading[name]]);
    axes.line(points, colour(name), index ? 1.5 : 2.5);
  });
}
