// Gets the state, from the monitor or from a report's own data block, and keeps the page drawn.
"use strict";

const POLL_MS = 250;
const STATE_TIMEOUT_MS = 3000;
const MAP_TIMEOUT_MS = 60000; // the monitor works the map out when it is first asked

const shown = { state: withDefaults({}), reachable: true, paused: false, picture: "" };
const maps = new Map(); // by id: the link's code changes with its mode
let latest = shown.state; // which a pause holds back
let fetchingMap = false;

function withDefaults(state) {
  const parts = ["link", "mode", "stations", "view", "downlinks", "history"];
  return { ...state, ...Object.fromEntries(parts.map((part) => [part, state[part] ?? {}])) };
}

function notice({ state, reachable, paused }) {
  if (paused) return ["paused", "Paused; the link goes on"];
  if (state.finished) return ["finished", "The run has finished"];
  if (!reachable) return ["unreachable", "The monitor is unreachable; these values are old"];
  const heard = Object.keys(STATION_NAMES).filter((key) => state.stations[key]);
  if (!heard.length) return ["waiting", "Nothing heard yet; waiting for the stations"];
  const quiet = heard.filter((key) => state.stations[key].quiet).map((key) => STATION_NAMES[key]);
  if (!quiet.length) return ["live", "Live"];
  return ["quiet", `${new Intl.ListFormat("en-GB").format(quiet)} ${quiet.length > 1 ? "have" : "has"} gone quiet`];
}

function drawHeader({ title, link, mode, stations, view, dropped_messages: dropped }) {
  document.title = title ?? "dstc monitor";
  setText("title", document.title);
  const profiles = [...new Set(Object.values(stations).map(({ profile }) => profile).filter(Boolean))];
  const up = `${mode.modulation}, FEC ${mode.fec}`;
  const down = `${mode.downlink_modulation ?? mode.modulation}, FEC ${mode.downlink_fec ?? mode.fec}`;
  const slow = new Set(Object.values(stations).filter(({ quiet }) => !quiet).map(({ cpu_limit: limit }) => limit));
  const limits = Object.keys(STATION_NAMES).filter((key) => slow.has(key)).map((key) => STATION_NAMES[key]);
  const misfits = Object.values(stations).filter(({ quiet, misfit }) => misfit && !quiet).map(({ misfit }) => `limited by ${misfit.cause}: see ${misfit.setting}`);
  const facts = [
    [mode.senders ? mode.scheme : link.scheme, "code"],
    ...(mode.senders ? (up === down ? [[up]] : [[`up ${up}`], [`down ${down}`]]) : []),
    [mode.senders?.length === 1 && `${mode.senders.toUpperCase()} sends alone`],
    [profiles.length && `profile ${profiles.join(", ")}`],
    [link.sample_rate && prefixed(link.sample_rate, "S/s")],
    [link.frequency && `${shortest(link.frequency / 1e6, 9)} MHz`],
    [view.antennas?.length && `${view.antennas.length} antennas`],
    ...(stations.relay?.dead_antennas ?? []).map((number) => [`antenna ${number} is dead`, "warning"]),
    [limits.length && `limited by CPU: ${limits.join(", ")}`, "warning"],
    ...[...new Set(misfits)].map((text) => [text, "warning"]),
    [dropped && `${dropped} messages dropped`],
  ];
  byId("link").replaceChildren(...facts.filter(([fact]) => fact).map((fact) => element("li", ...fact)));
}

function draw() {
  const [kind, text] = notice(shown);
  byId("notice").dataset.kind = kind;
  setText("notice", text);
  document.querySelector("main").classList.toggle("stale", kind === "unreachable");
  drawHeader(shown.state);
  setText("origin", shown.state.origin ?? "");
  byId("origin").hidden = !shown.state.origin;
  drawStations(shown.state); // before the plots, which take the height that the table leaves

  // The browser may share its cores with the link, so an unchanged picture is not drawn again.
  const { clientWidth, clientHeight } = byId("map");
  const { view, downlinks, history, map_id: mapId } = shown.state;
  const size = [clientWidth, clientHeight, devicePixelRatio];
  const picture = JSON.stringify([view, downlinks, history.seconds, mapId, maps.has(mapId), size]);
  if (picture === shown.picture) return;
  shown.picture = picture;
  const plots = [drawConstellation, drawMap, drawComparison, drawDownlinks, drawHistory, drawSpectrum, drawResponses];
  for (const plot of plots) plot(shown.state, maps.get(mapId));
}

async function fetchJson(name, timeoutMs) {
  const response = await fetch(name, { cache: "no-store", signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok) throw new Error(`${name}: HTTP ${response.status}`);
  return response.json();
}

// The rest of the page goes on meanwhile. The code may have changed again, so a map names itself.
async function fetchMap(id) {
  fetchingMap = true;
  try {
    const map = await fetchJson("map.json", MAP_TIMEOUT_MS);
    maps.set(map?.id ?? id, prepareMap(map));
  } catch {
    // The next poll asks again.
  }
  fetchingMap = false;
  draw();
}

async function poll() {
  try {
    latest = withDefaults(await fetchJson("state.json", STATE_TIMEOUT_MS));
    shown.reachable = true;
    if (latest.map_id && !maps.has(latest.map_id) && !fetchingMap) fetchMap(latest.map_id);
  } catch {
    shown.reachable = false;
  }
  setTimeout(poll, POLL_MS);
  if (!shown.paused) catchUp();
}

function catchUp() {
  shown.state = latest;
  rememberDistance(latest);
  draw();
}

function togglePause() {
  shown.paused = !shown.paused;
  byId("pause").setAttribute("aria-pressed", shown.paused);
  setText("pause", shown.paused ? "Resume" : "Pause");
  (shown.paused ? draw : catchUp)();
}

const report = JSON.parse(byId("data").textContent);
if (report) {
  shown.state = withDefaults(report.state);
  maps.set(report.state.map_id, prepareMap(report.map));
} else poll();
byId("pause").hidden = Boolean(report);
byId("pause").addEventListener("click", togglePause);
addEventListener("resize", draw);
draw();
