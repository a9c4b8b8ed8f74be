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
  const parts = ["link", "mode", "pictured", "schemes", "stations", "view", "downlinks", "history"];
  return { ...state, ...Object.fromEntries(parts.map((part) => [part, state[part] ?? {}])) };
}

function draw() {
  const { kind } = drawCondition(latest, shown); // which no pause holds back
  document.querySelector("main").classList.toggle("stale", kind === "unreachable");
  drawHeader(shown.state);
  setText("origin", shown.state.origin ?? "");
  byId("origin").hidden = !shown.state.origin;
  drawStations(shown.state); // before the plots, which take the height that the table leaves

  // The browser may share its cores with the link, so an unchanged picture is not drawn again.
  const { clientWidth, clientHeight } = byId("map");
  const { run, view, pictured, downlinks, history, map_id: mapId } = shown.state;
  const size = [clientWidth, clientHeight, devicePixelRatio];
  const picture = JSON.stringify([run, view, pictured, downlinks, history.seconds, mapId, maps.has(mapId), size]);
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
  if (shown.paused && latest.run !== shown.state.run) togglePause(); // it held another run
  else (shown.paused ? draw : catchUp)();
}

function catchUp() {
  if (latest.run !== shown.state.run) forgetDistances();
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
  shown.state = latest = withDefaults(report.state);
  maps.set(report.state.map_id, prepareMap(report.map));
} else poll();
byId("pause").hidden = Boolean(report);
document.body.classList.toggle("live", !report);
byId("pause").addEventListener("click", togglePause);
addEventListener("resize", draw);
draw();
