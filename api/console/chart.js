import uPlot from "./uplot/uPlot.esm.js";
import { el, fill } from "./dom.js";
import { amount, clock } from "./format.js";

/** @typedef {{label: string, color: string, filled?: boolean, dashed?: boolean}} Line color names a CSS variable */

const height = 140;
const headroom = 1.1;

/** @param {string} name */
const color = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

/** Lines over time. The legend gives the values under the pointer, or else the latest. */
export class Chart {
  #canvas = el("div", { role: "img" });
  #caption = el("figcaption");
  #legend = el("div", { className: "legend" });
  #resizes = new ResizeObserver(() => this.#plot.setSize({ width: this.#canvas.clientWidth, height }));
  #scheme = matchMedia("(prefers-color-scheme: dark)");
  #lines;
  #plot;
  element = el("figure", {}, this.#caption, this.#canvas, this.#legend);

  /** @param {Line[]} lines */
  constructor(lines) {
    this.#lines = lines;
    const grid = { stroke: () => color("--line"), width: 1 };
    const axis = { stroke: () => color("--muted"), grid, ticks: { show: false }, font: "11px system-ui, sans-serif" };
    this.#plot = new uPlot({
      width: 300,
      height,
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false } },
      scales: { y: { range: (_, __, most) => [0, (most || 1) * headroom] } },
      axes: [
        { ...axis, size: 26, space: 80, values: (_, times) => times.map((t) => clock(t * 1000)) },
        { ...axis, size: 46, values: (_, values) => values.map(amount) },
      ],
      series: [{}, ...lines.map((line) => ({
        stroke: () => color(line.color),
        fill: line.filled ? () => `${color(line.color)}22` : undefined,
        dash: line.dashed ? [6, 5] : undefined,
        width: line.dashed ? 1.5 : 2,
        points: { show: false },
      }))],
      hooks: { setCursor: [(plot) => this.#describe(plot)] },
    }, [[], ...lines.map(() => [])], this.#canvas);
    this.#resizes.observe(this.#canvas);
    this.#scheme.onchange = () => this.#plot.redraw();
  }

  /** @param {import("./dom.js").Child[]} caption @param {{at: string}[]} points @param {(?number)[][]} values by line */
  show(caption, points, values) {
    fill(this.#caption, ...caption);
    this.#plot.setData([points.map((p) => Date.parse(p.at) / 1000), ...values]);
    this.#describe(this.#plot);
    this.#canvas.ariaLabel = `Chart of ${this.#caption.textContent}`;
  }

  /** @param {uPlot} plot */
  #describe(plot) {
    const at = plot.cursor.idx ?? plot.data[0].length - 1;
    fill(this.#legend, ...this.#lines.map((line, i) => {
      const value = plot.data[i + 1][at];
      const key = el("i", { className: `${line.color.slice(2)} ${line.dashed ? "dashed" : ""}` });
      return el("span", {}, key, `${line.label} `, el("b", {}, value == null ? "none" : amount(value)));
    }));
  }

  destroy() {
    this.#resizes.disconnect();
    this.#scheme.onchange = null;
    this.#plot.destroy();
    this.element.remove();
  }
}
