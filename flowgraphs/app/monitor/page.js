// Gets the state, from the monitor or from a report's own data block, and keeps the page drawn.
"use strict";

const POLL_MS = 250;
const STATE_TIMEOUT_MS = 3000;
const MAP_TIMEOUT_MS = 60000; // the monitor works the map out when it is first asked

const shown = { state: withDefaults({}), map: null, mapId: null, reachable: true, picture: "" };

function withDefaults(state) {
  return { ...state, link: state.link ?? {}, stations: state.stations ?? {}, view: state.view ?? {} };
}

function notice({ state, reachable }) {
  if (state.finished) return ["finished", "The run has finished"];
  if (!reachable) return ["unreachable", "The monitor is unreachable; these values are old"];
  const heard = Object.keys(STATION_NAMES).filter((key) => state.stations[key]);
  if (!heard.length) return ["waiting", "Nothing heard yet; waiting for the stations"];
  const quiet = heard.filter((key) => state.stations[key].quiet).map((key) => STATION_NAMES[key]);
  if (!quiet.length) return ["live", "Live"];
  return ["quiet", `${new Intl.ListFormat("en-GB").format(quiet)} ${quiet.length > 1 ? "have" : "has"} gone quiet`];
}

function drawHeader({ title, link, dropped_messages: dropped }) {
  document.title = title ?? "dstc monitor";
  setText("title", document.title);
  const facts = [
    link.scheme,
    link.modulation,
    link.fec && `FEC ${link.fec}`,
    link.sample_rate && prefixed(link.sample_rate, "S/s"),
    link.frequency && `${shortest(link.frequency / 1e6, 9)} MHz`,
    dropped && `${dropped} messages dropped`,
  ];
  byId("link").replaceChildren(...facts.filter(Boolean).map((fact) => element("li", fact)));
}

function draw() {
  const [kind, text] = notice(shown);
  byId("notice").dataset.kind = kind;
  setText("notice", text);
  document.querySelector("main").classList.toggle("stale", kind === "unreachable");
  drawHeader(shown.state);
  drawStations(shown.state); // before the plots, which take the height that the table leaves

  // The browser may share its cores with the link, so an unchanged picture is not drawn again.
  const { clientWidth, clientHeight } = byId("map");
  const picture = JSON.stringify([shown.state.view, shown.mapId, clientWidth, clientHeight, devicePixelRatio]);
  if (picture === shown.picture) return;
  shown.picture = picture;
  for (const plot of [drawConstellation, drawMap, drawComparison, drawSpectrum, drawResponses]) {
    plot(shown.state, shown.map);
  }
}

async function fetchJson(name, timeoutMs) {
  const response = await fetch(name, { cache: "no-store", signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok) throw new Error(`${name}: HTTP ${response.status}`);
  return response.json();
}

async function poll() {
  try {
    const state = withDefaults(await fetchJson("state.json", STATE_TIMEOUT_MS));
    const mapId = state.map_id ?? null;
    if (mapId !== shown.mapId) {
      shown.map = mapId === null ? null : prepareMap(await fetchJson("map.json", MAP_TIMEOUT_MS), state);
      readings.length = 0;
    }
    Object.assign(shown, { state, mapId, reachable: true });
    rememberDistance(state);
  } catch {
    shown.reachable = false;
  }
  setTimeout(poll, POLL_MS);
  draw();
}

const report = JSON.parse(byId("data").textContent);
if (report) Object.assign(shown, { state: withDefaults(report.state), map: prepareMap(report.map, report.state) });
else poll();
addEventListener("resize", draw);
draw();
