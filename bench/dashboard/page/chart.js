import { make, unitFor } from "./parts.js";

export const MEASURED = "#0b62b8";
export const PREDICTED = "#d95f02";

export class Chart {
  constructor(parent, height, series, options = {}) {
    this.caption = make("figcaption");
    this.figure = parent.appendChild(make("figure", {}, this.caption));
    const layout = {
      width: this.figure.clientWidth,
      height,
      series: [{ label: "s" }, ...series],
      scales: { x: { time: false } },
      axes: [{ size: 28 }, { size: 56 }],
    };
    this.plot = new uPlot({ ...layout, ...options }, [[], ...series.map(() => [])], this.figure);
    new ResizeObserver(() => this.plot.setSize({ width: this.figure.clientWidth, height })).observe(this.figure);
  }

  // The columns after the first are in SI.
  draw(title, unit, system, [x, ...columns]) {
    const [name, size] = unitFor(unit, system, columns.flat());
    this.caption.textContent = name ? `${title}, ${name}` : title;
    this.figure.dataset.until = x.at(-1);
    this.plot.setData([x, ...columns.map((ys) => ys.map((y) => (y == null ? y : y / size)))]);
  }
}
