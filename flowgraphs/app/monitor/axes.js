// A canvas with labelled axes, drawn on in the units of its data.
"use strict";

const MARGIN = { left: 46, right: 10, top: 8, bottom: 31 }; // CSS pixels
const DASHED = [4, 3];

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

// The multiples of 1, 2 or 5 times a power of ten that cut a range into at most `count` parts.
function ticks([low, high], count) {
  const least = (high - low) / Math.max(2, count);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

class Axes {
  // `plotted` is left in the canvas's data-plotted attribute, as JSON, for scripts and tests.
  constructor(id, plotted, { x, y, xLabel, yLabel, square = false, spareRight = 0 }) {
    const canvas = byId(id);
    canvas.dataset.plotted = JSON.stringify(plotted ?? null);
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "11px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
    this.pen.lineJoin = "round";

    const width = Math.max(1, canvas.clientWidth - MARGIN.left - MARGIN.right - spareRight);
    const height = Math.max(1, canvas.clientHeight - MARGIN.top - MARGIN.bottom);
    this.width = square ? Math.min(width, height) : width;
    this.height = square ? this.width : height;
    this.left = MARGIN.left + (width - this.width) / 2;
    this.top = MARGIN.top + (height - this.height) / 2;
    this.range = { x, y };
    this.drawGrid();
    this.label(xLabel, this.left + this.width / 2, this.top + this.height + 24);
    this.label(yLabel, this.left - 38, this.top + this.height / 2, { turned: true });
    if (!plotted) this.label("No data", this.left + this.width / 2, this.top + this.height / 2);
  }

  pixel([x, y]) {
    const share = (value, [low, high]) => (value - low) / (high - low);
    return [
      this.left + this.width * share(x, this.range.x),
      this.top + this.height * (1 - share(y, this.range.y)),
    ];
  }

  drawGrid() {
    const { x, y } = this.range;
    this.pen.fillStyle = colour("well");
    this.pen.fillRect(this.left, this.top, this.width, this.height);
    for (const tick of ticks(x, this.width / 36)) {
      this.line([[tick, y[0]], [tick, y[1]]], colour("grid"), 1);
      this.label(shortest(tick, 6), this.pixel([tick, 0])[0], this.top + this.height + 10);
    }
    for (const tick of ticks(y, this.height / (this.width === this.height ? 36 : 15))) {
      this.line([[x[0], tick], [x[1], tick]], colour("grid"), 1);
      this.label(shortest(tick, 6), this.left - 5, this.pixel([0, tick])[1], { align: "right" });
    }
  }

  label(text, left, top, { align = "center", turned = false } = {}) {
    this.pen.save();
    this.pen.translate(left, top);
    if (turned) this.pen.rotate(-Math.PI / 2);
    this.pen.fillStyle = colour("muted");
    this.pen.textAlign = align;
    this.pen.fillText(text, 0, 0);
    this.pen.restore();
  }

  // Runs `draw` on a new path, cut off at the edge of the plot.
  inside(style, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.width, this.height);
    this.pen.clip();
    Object.assign(this.pen, style).beginPath();
    draw(this.pen);
    this.pen.restore();
  }

  // A missing point leaves a gap.
  line(points, strokeStyle, lineWidth = 1.5, dash = []) {
    this.inside({ strokeStyle, lineWidth }, (pen) => {
      pen.setLineDash(dash);
      points.forEach((point, index) => {
        if (isPoint(point)) pen[isPoint(points[index - 1]) ? "lineTo" : "moveTo"](...this.pixel(point));
      });
      pen.stroke();
    });
  }

  dots(points, fillStyle, radius, globalAlpha = 1) {
    this.inside({ fillStyle, globalAlpha }, (pen) => {
      for (const point of points.filter(isPoint)) {
        pen.beginPath();
        pen.arc(...this.pixel(point), radius, 0, 2 * Math.PI);
        pen.fill();
      }
    });
  }

  crosses(points, strokeStyle, arm, lineWidth) {
    this.inside({ strokeStyle, lineWidth }, (pen) => {
      for (const [left, top] of points.filter(isPoint).map((point) => this.pixel(point))) {
        for (const slope of [arm, -arm]) {
          pen.moveTo(left - arm, top - slope);
          pen.lineTo(left + arm, top + slope);
        }
      }
      pen.stroke();
    });
  }
}
