// The header: the link's settings, and how it is doing.
"use strict";

const UNREACHABLE = { kind: "unreachable", headline: "The monitor is unreachable; these values are old", causes: [] };
const UNHEARD = { kind: "waiting", headline: "Asking the monitor", causes: [] };

function drawCondition({ condition = UNHEARD, finished }, { reachable, paused }) {
  const now = reachable || finished ? condition : UNREACHABLE;
  byId("notice").dataset.kind = now.kind;
  setText("notice", now.headline + (paused ? " \u00b7 Paused view" : ""));
  setText("causes", now.causes.join(" "));
  return now;
}

function drawHeader({ title, link, mode, schemes, stations, view, dropped_messages: dropped }) {
  document.title = title ?? "dstc monitor";
  setText("title", document.title);
  const profiles = [...new Set(Object.values(stations).map(({ profile }) => profile).filter(Boolean))];
  const facts = [
    ...schemeFacts(link, mode, schemes),
    ...(mode.senders ? rateTexts(mode).map((text) => [text]) : []),
    [profiles.length && `profile ${profiles.join(", ")}`],
    [link.sample_rate && prefixed(link.sample_rate, "S/s")],
    [link.frequency && `${shortest(link.frequency / 1e6, 9)} MHz`],
    [view.antennas?.length && `${view.antennas.length} antennas`],
    [dropped && `${dropped} messages dropped`],
  ];
  byId("link").replaceChildren(...facts.filter(([fact]) => fact).map((fact) => element("li", ...fact)));
}

// Where the relay has a choice of schemes, each has its share of the whole run's cycles.
function schemeFacts(link, mode, shares) {
  const names = Object.keys(shares).sort();
  const chooses = link.scheme === "best";
  if (!chooses && names.length < 2) return [[mode.senders ? mode.scheme : link.scheme, "scheme code"]];
  const share = (name) => [`${name} ${fixed(100 * shares[name], 0)}%`, `scheme ${schemeColour(name, shares)}`];
  return [[`${chooses ? "best" : "schemes"}, of all cycles:`, "scheme"], ...names.map(share)];
}

function rateTexts({ scheme, senders, ...mode }) {
  const rate = (prefix) => `${mode[`${prefix}modulation`] ?? mode.modulation}, FEC ${mode[`${prefix}fec`] ?? mode.fec}`;
  const [a, b, down] = ["", "b_", "downlink_"].map(rate);
  if (scheme === "amplify") return [...senders].map((node) => (node === "a" ? `A to B ${a}` : `B to A ${b}`));
  if (a !== b) return [`A up ${a}`, `B up ${b}`, `down ${down}`];
  if (senders.length === 1) return [`${senders.toUpperCase()} alone up ${a}`, `down ${down}`];
  return a === down ? [a] : [`up ${a}`, `down ${down}`];
}
