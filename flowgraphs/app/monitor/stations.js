// The table of stations.
"use strict";

const STATION_NAMES = { relay: "Relay", a: "Node A", b: "Node B", air: "Air" };

// Field, heading, how to write it, and whether anything above zero is a warning.
const LATEST = [
  ["cycle", "Cycle", (value) => fixed(value, 0)],
  ["snr_db", "SNR", (value) => fixed(value, 1, "dB")],
  ["frequency_error_hz", "Frequency error", (value) => fixed(value, 0, "Hz")],
  ["timing_error_samples", "Timing error", (value) => fixed(value, 2, "samples")],
  ["ppm", "Crystal", (value) => fixed(value, 2, "ppm")],
];
const GOODPUT = ["goodput_bps", "Goodput", (value) => prefixed(value, "bit/s")];
const WHOLE_RUN = [
  ["packet_loss", "Packet loss", (value) => fixed(100 * value, 2, "%"), true],
  ["ber", "Raw BER", (value) => (value ? value.toExponential(1) : "0")],
  ["received_bytes", "Received", (value) => prefixed(value, "B")],
  ["shed_cycles", "Shed cycles", (value) => fixed(value, 0), true],
  ["late_bursts", "Late bursts", (value) => fixed(value, 0), true],
  ["lost_samples", "Lost samples", (value) => fixed(value, 0), true],
];

// The columns, by the time that their figures cover.
function spansOf(hasTotals) {
  const rest = hasTotals ? { "Whole run": [GOODPUT, ...WHOLE_RUN] } : { "Last 2 s": [GOODPUT], "Whole run": WHOLE_RUN };
  return Object.entries({ "Last burst": LATEST, ...rest });
}

function drawStations({ stations, finished, condition, has_totals: hasTotals }) {
  const spans = spansOf(hasTotals);
  const spanCells = spans.map(([span, { length }]) => Object.assign(element("th", span), { colSpan: length }));
  byId("spans").replaceChildren(element("th"), element("th"), ...spanCells);
  const headings = [["name", "Station"], ["lock", "State"], ...spans.flatMap(([, columns]) => columns)];
  byId("columns").replaceChildren(...headings.map(([field, text]) => cell("th", field, text)));
  const failed = condition?.kind === "failed"; // a station that dies has no last word
  const rows = Object.entries(STATION_NAMES).flatMap(([key, name]) => {
    const station = stations[key];
    if (!station) return key === "air" || finished ? [] : [stationRow(key, name, { lock: "not heard" }, spans)];
    const quiet = finished ? failed : station.quiet;
    const lock = failed ? `was ${station.lock}` : quiet ? `quiet for ${fixed(station.age_s, 0, "s")}` : station.lock;
    return [stationRow(key, name, { ...station, lock, quiet }, spans), ...uplinkRows(station.nodes, quiet, spans)];
  });
  byId("stations").replaceChildren(...rows);
}

// Each node as the relay hears it.
function uplinkRows(nodes, quiet, spans) {
  return ["a", "b"].filter((key) => nodes?.[key]).map((key) => {
    const lock = (quiet ? "was " : "") + (nodes[key].joined ? "joined" : "absent");
    const row = stationRow(`relay-${key}`, `from ${key.toUpperCase()}`, { ...nodes[key], lock, quiet }, spans);
    row.classList.add("uplink");
    return row;
  });
}

function stationRow(key, name, station, spans) {
  const row = element("tr", "", station.quiet ? "quiet" : "");
  row.dataset.station = key;
  const healthy = !station.quiet && ["locked", "joined", "running"].includes(station.lock);
  row.append(cell("th", "name", name), cell("td", "lock", station.lock ?? MISSING, healthy ? "good" : "warning"));
  for (const [span, field, heading, write, warns] of spans.flatMap(([span, columns]) => columns.map((column) => [span, ...column]))) {
    const label = `${heading}, ${span.toLowerCase()}`;
    const value = station[field];
    const text = Number.isFinite(value) ? write(value) : MISSING;
    row.append(cell("td", field, text, warns && value > 0 ? "warning" : ""));
    row.lastChild.classList.toggle("empty", text === MISSING);
    Object.assign(row.lastChild.dataset, { label, value: JSON.stringify(value ?? null) });
  }
  return row;
}

function cell(tag, field, text, className) {
  const made = element(tag, text, className);
  made.dataset.field = field;
  return made;
}
