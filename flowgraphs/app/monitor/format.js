// Numbers as text, and text into the page. Whatever was received goes in through textContent.
"use strict";

const MISSING = "\u2013";

const byId = (id) => document.getElementById(id);
const isPoint = (point) => Array.isArray(point) && point.every(Number.isFinite);

function setText(id, text) {
  // An unchanged node keeps its selection, and is not read aloud again.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function fixed(value, digits, unit = "") {
  if (!Number.isFinite(value)) return MISSING;
  const text = Number(value.toFixed(digits)).toFixed(digits); // twice, to lose the sign of -0.0
  return `${text.replace("-", "\u2212")} ${unit}`.trim();
}

// Three significant digits and an SI prefix: 2.45 GHz.
function prefixed(value, unit) {
  if (!Number.isFinite(value)) return MISSING;
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, Math.abs(value))) / 3));
  return `${shortest(value / 1000 ** power, 3)} ${["", "k", "M", "G"][power]}${unit}`;
}

function shortest(value, digits) {
  return String(Number(value.toPrecision(digits))).replace("-", "\u2212");
}
