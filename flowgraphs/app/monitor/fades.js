// The map of minimum distance over h_B/h_A, with the singular fade states and the ratio's trail.
"use strict";

// Red, green and blue from no distance to the most. Lightness rises all the way.
const SHADES = [[8, 4, 20], [62, 24, 104], [52, 88, 150], [38, 150, 150], [104, 190, 146], [190, 222, 170]];
// The constellation's own minimum distance, so that all codes for one modulation share a scale.
const FULL_SCALE = {
  bpsk: 2, qpsk: Math.SQRT2, "8psk": 2 * Math.sin(Math.PI / 8), "16qam": 2 / Math.sqrt(10), "64qam": 2 / Math.sqrt(42),
};
const COLOUR_BAR = { gap: 10, width: 10, room: 44 }; // CSS pixels
const TRAIL_SHADES = 6;
const MOST_BOLD_CROSSES = 30; // 8-PSK's hundred would hide the map
const MOST_CROSSES = 500; // and 64-QAM's thousands do at any size

function shade(share) {
  const place = Math.min(1, Math.max(0, share)) * (SHADES.length - 1);
  const below = Math.min(SHADES.length - 2, Math.floor(place));
  return SHADES[below].map((low, part) => low + (place - below) * (SHADES[below + 1][part] - low));
}

function shadedImage(shares, width) {
  const pixels = new ImageData(width, shares.length / width);
  shares.forEach((share, index) => pixels.data.set([...shade(share), 255], 4 * index));
  const image = Object.assign(document.createElement("canvas"), { width, height: pixels.height });
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}

function prepareMap(map) {
  if (!map?.distance) return null;
  const scale = FULL_SCALE[map.modulation];
  return { ...map, scale, image: shadedImage(map.distance.map((distance) => distance / scale), map.size) };
}

// Signals that are decoded alone have no map, and only the ratio is drawn.
function drawMap({ view, pictured }, map) {
  const singular = map?.singular.length <= MOST_CROSSES ? map.singular : [];
  const trail = (view.ratios ?? []).filter(isPoint);
  const ratio = isPoint(view.ratio) ? view.ratio : null;
  const extent = map?.extent ?? 2.5;
  const range = [-extent, extent];
  const plotted = map || ratio ? { ratio, trail, singular: singular.length, scale: map?.scale } : null;
  const axes = new Axes("map", plotted, {
    x: range, y: range, xLabel: "Real part", yLabel: "Imaginary part", square: true, spareRight: COLOUR_BAR.room,
  });
  setText("map-subject", pictured.reception === "joint" ? "Minimum distance over" : "The channel ratio");
  setText("map-note", mapNote(pictured, map));
  if (map) {
    axes.pen.drawImage(map.image, axes.left, axes.top, axes.width, axes.height);
    drawColourBar(axes, map.scale);
  }
  const [arm, lineWidth] = singular.length > MOST_BOLD_CROSSES ? [1.5, 0.6] : [4, 1.8];
  drawTrail(axes, trail);
  if (ratio) drawRatio(axes, ratio, extent);
  axes.crosses(singular, colour("xor"), arm, lineWidth);
}

function mapNote({ scheme, reception = "joint" }, map) {
  if (reception !== "joint") return "\u25cf now\u2002Decoded alone: none is singular";
  if (!map) return "";
  const fades = scheme === "xor" ? "singular fades" : `XOR's singular fades: ${map.removed ? "" : "not all "}removed`;
  if (map.singular.length <= MOST_CROSSES) return `\u25cf now\u2002\u00d7 ${fades}`;
  return "\u25cf now\u2002XOR's fades: too many to mark";
}

// Dots, not a line: without Doppler each cycle's fade is unrelated to the last.
function drawTrail(axes, trail) {
  axes.dots(trail, "black", 2.6, 0.2);
  const cut = (age) => Math.floor((trail.length * age) / TRAIL_SHADES);
  for (let age = 1; age <= TRAIL_SHADES; age++) {
    axes.dots(trail.slice(cut(age - 1), cut(age)), "white", 1.6, (age / TRAIL_SHADES) ** 2);
  }
}

// A ratio beyond the map is shown hollow, at the edge.
function drawRatio(axes, ratio, extent) {
  const excess = Math.max(1, ...ratio.map((part) => Math.abs(part) / extent));
  const point = ratio.map((part) => part / excess);
  axes.dots([point], "black", 9);
  axes.dots([point], "white", 7);
  if (excess > 1) axes.dots([point], "black", 5);
}

function drawColourBar(axes, scale) {
  const left = axes.left + axes.width + COLOUR_BAR.gap;
  const shares = Array.from({ length: 64 }, (_, row) => 1 - row / 63);
  axes.pen.drawImage(shadedImage(shares, 1), left, axes.top, COLOUR_BAR.width, axes.height);
  for (const tick of ticks([0, scale], 8)) {
    const top = axes.top + axes.height * (1 - tick / scale);
    axes.label(shortest(tick, 6), left + COLOUR_BAR.width + 4, top, { align: "left" });
  }
}
