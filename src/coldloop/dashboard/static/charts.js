import { $, add, amount, clock, write } from "./dom.js";

const [BLUE, ORANGE, GREEN, RED, PURPLE, GREY] = [
  "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#6b7280",
];
const SHADES = { disturb: "#e69f001f", control: "#0072b214" };
const FONT = "12px system-ui, sans-serif";
const SHORTEST_SPAN_S = 120;
const TICKS_S = [10, 15, 30, 60, 120, 300, 600, 900];

/** A trace is a name, a colour, and the columns of the history that it may come from. */
class Chart {
  constructor(figure, traces, { height, digits, range, levels = () => [], namesPhases }) {
    Object.assign(this, { figure, traces, digits, levels, namesPhases });
    this.keys = traces.map(([, colour]) => {
      const key = add($("figcaption", figure), "span");
      key.style.setProperty("--colour", colour);
      return key;
    });
    const axis = { font: FONT, stroke: GREY, grid: { stroke: "#eceef1", width: 1 }, ticks: { show: false } };
    const options = {
      width: 0,
      height,
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, sync: { key: "time" } },
      scales: {
        x: { time: false, range: (_, from, to) => [from, Math.max(to, from + SHORTEST_SPAN_S)] },
        y: { range: (_, low, high) => range(low, high, this.trial ? levels(this.trial) : []) },
      },
      axes: [
        { ...axis, size: 24, space: 80, incrs: TICKS_S, values: (_, ticks) => ticks.map(clock) },
        { ...axis, size: 64, space: 20 },
      ],
      series: [{}, ...traces.map(([, stroke]) => ({ stroke, width: 2, points: { show: false } }))],
      hooks: {
        drawAxes: [() => this.trial && this.shadePhases()],
        draw: [() => this.trial && this.drawLevels()],
        setCursor: [() => this.trial && this.showKeys()],
      },
    };
    this.plot = new uPlot(options, [[], ...traces.map(() => [])], figure);
    new ResizeObserver(() => this.plot.setSize({ width: figure.clientWidth, height })).observe(figure);
  }

  draw(trial) {
    const { history } = (this.trial = trial);
    this.columns = this.traces.map(([, , ...columns]) => columns.find((name) => name in history));
    this.figure.hidden = !this.columns.some(Boolean);
    const unknown = history.time_s.map(() => null);
    this.plot.setData([history.time_s, ...this.columns.map((name) => history[name] ?? unknown)]);
    this.showKeys();
  }

  /** The values under the pointer, or else the newest. */
  showKeys() {
    this.columns.forEach((column, trace) => {
      const name = this.traces[trace][0] + (column?.includes("set_point") ? " set-point" : "");
      const value = this.trial.history[column]?.at(this.plot.cursor.idx ?? -1);
      this.keys[trace].hidden = !column;
      write(this.keys[trace], `${name} ${amount(value, "", this.digits)}`);
    });
  }

  shadePhases() {
    const { ctx, bbox } = this.plot;
    const x = (time_s) => Math.max(this.plot.valToPos(time_s, "x", true), bbox.left);
    const phases = Object.entries(this.trial.phases);
    ctx.save();
    phases.forEach(([phase, from_s], place) => {
      if (!(phase in SHADES)) return;
      const [left, right] = [x(from_s), x(phases[place + 1]?.[1] ?? this.trial.time_s)];
      ctx.fillStyle = SHADES[phase];
      ctx.fillRect(left, bbox.top, right - left, bbox.height);
      if (this.namesPhases) this.caption(phase, GREY, left, bbox.top + 16 * uPlot.pxRatio, right - left);
    });
    ctx.restore();
  }

  drawLevels() {
    const { ctx, bbox } = this.plot;
    ctx.save();
    ctx.lineWidth = uPlot.pxRatio;
    ctx.setLineDash([5 * uPlot.pxRatio, 4 * uPlot.pxRatio]);
    let x = bbox.left; // Side by side, since levels may be too close for one caption above another.
    for (const [name, level, colour] of this.levels(this.trial)) {
      const y = Math.round(this.plot.valToPos(level, "y", true));
      ctx.strokeStyle = colour;
      ctx.beginPath();
      ctx.moveTo(bbox.left, y);
      ctx.lineTo(bbox.left + bbox.width, y);
      ctx.stroke();
      const foot = y + (level < this.trial.nominal_hz ? 16 : -4) * uPlot.pxRatio;
      x += this.caption(`${name} ${level} Hz`, colour, x, foot, bbox.left + bbox.width - x);
    }
    ctx.restore();
  }

  /** Gives its width. It is left out if it does not fit in `room`. */
  caption(text, colour, x, y, room) {
    const { ctx } = this.plot;
    const inset = 4 * uPlot.pxRatio;
    const font = FONT.replace("12", 11 * uPlot.pxRatio);
    Object.assign(ctx, { font, fillStyle: colour, textAlign: "left", textBaseline: "bottom" });
    const width = ctx.measureText(text).width + inset;
    if (width < room) ctx.fillText(text, x + inset, y);
    return width + inset;
  }
}

function frequencyLevels(trial) {
  const thresholds = Object.entries(trial.thresholds_hz).map(([name, hz]) => [name, hz, RED]);
  return [["nominal", trial.nominal_hz, GREY], ...thresholds];
}

function aroundLevels(low, high, levels) {
  const all = [low, high, ...levels.map(([, level]) => level)].filter((value) => value != null);
  const [bottom, top] = all.length ? [Math.min(...all), Math.max(...all)] : [0, 0];
  const span = Math.max(top - bottom, 0.1);
  return [bottom - 0.15 * span, top + 0.22 * span];
}

const fromZero = (low, high) => [Math.min(low ?? 0, 0), 1.12 * Math.max(high ?? 0, 100)];

const charts = [
  new Chart($("#frequency-chart"), [["meter", BLUE, "frequency_hz"]], {
    height: 200, digits: 3, range: aroundLevels, levels: frequencyLevels, namesPhases: true,
  }),
  new Chart(
    $("#fridges-chart"),
    [["reported", BLUE, "fridges_w"], ["reduction asked for", PURPLE, "request_w"]],
    { height: 125, digits: 0, range: fromZero },
  ),
  new Chart(
    $("#flows-chart"),
    [
      ["at the meter", GREY, "meter_w"],
      ["battery", GREEN, "battery_w", "battery_set_point_w"],
      ["dump load", ORANGE, "dump_load_w", "dump_load_set_point_w"],
    ],
    { height: 125, digits: 0, range: fromZero },
  ),
];

export function drawCharts(trial) {
  for (const chart of charts) chart.draw(trial);
  const others = Object.entries(trial.gauges).filter(([name]) => !(name in trial.history));
  write($("#gauges"), others.map(gauge).join("  ·  "));
}

/** A gauge's name ends in its unit. */
function gauge([name, value]) {
  const [, stem = name, unit = ""] = name.match(/^(.+?)_(w_per_hz|j_per_hz|hz_per_s|w|hz|s)$/) ?? [];
  const symbol = unit.replace("_per_", "/").replace(/w|j|h/g, (letter) => letter.toUpperCase());
  const whole = Number.isInteger(value) || Math.abs(value) >= 100;
  return `${stem.replaceAll("_", " ")} ${amount(value, symbol, whole ? 0 : 3)}`;
}
