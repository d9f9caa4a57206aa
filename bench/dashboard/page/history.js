// Past runs: the list, comparisons, and a measurement's trend.
import { Chart, MEASURED, PREDICTED } from "./chart.js";
import { ask, badge, byId, make, origin, reportLink, row } from "./parts.js";

let runs = [];
const say = (...parts) => byId("note").replaceChildren(...parts);
const measurementsOf = (run) => Object.keys(run.measurements).map((name) => `${run.sequence}: ${name}`);

function showTrend() {
  const wanted = byId("measurement").value;
  byId("trend").replaceChildren();
  const points = runs.toReversed().flatMap((run) => {
    const at = measurementsOf(run).indexOf(wanted);
    return at < 0 ? [] : [{ ...Object.values(run.measurements)[at], run }];
  });
  if (!points.length) return;
  const dots = (label, stroke) => ({ label, stroke, paths: () => null, points: { show: true, size: 8, fill: stroke } });
  const limit = (label) => ({ label, stroke: PREDICTED, dash: [6, 4], points: { show: false } });
  const series = [dots("real", MEASURED), dots("simulated", "#b08a00"), limit("low"), limit("high")];
  const chart = new Chart(byId("trend"), 220, series, { scales: { x: { time: true } }, axes: [{}, { size: 56 }], series: [{}, ...series] });
  const column = (pick) => points.map(pick);
  chart.draw(wanted, points[0].unit, points[0].run.report_units, [
    column((point) => Date.parse(point.run.started) / 1000),
    ...[false, true].map((kind) => column((point) => (point.run.simulated === kind ? point.value : null))),
    ...["low", "high"].map((key) => column((point) => point[key])),
  ]);
}

export async function refresh() {
  const found = await ask(`runs?${new URLSearchParams(new FormData(byId("filter")))}`);
  runs = found.runs;
  say(found.count > runs.length ? `These are the newest ${runs.length} of ${found.count}.` : "");
  byId("runs").replaceChildren(
    ...runs.map((run) => {
      const tick = make("input", { type: "checkbox", value: run.folder, ariaLabel: run.folder });
      const started = run.started.slice(0, 19).replace("T", " ");
      const link = run.sequence ? reportLink(run.folder, run.sequence) : run.folder;
      return row(tick, started, badge(run.verdict), link, origin(run.simulated), run.serial, run.reason);
    }),
  );
  const options = (names) => [...new Set(names)].map((name) => make("option", { value: name }, name));
  const chosen = byId("measurement").value;
  byId("sequences").replaceChildren(...options(runs.map((run) => run.sequence)));
  byId("measurement").replaceChildren(...options(["", ...runs.flatMap(measurementsOf)]));
  byId("measurement").value = chosen;
  showTrend();
}

byId("filter").oninput = () => refresh().catch((error) => say(error.message));
byId("filter").onsubmit = (event) => event.preventDefault();
byId("measurement").onchange = showTrend;
byId("compare").onclick = async () => {
  const ticked = [...byId("runs").querySelectorAll(":checked")].map((box) => box.value);
  try {
    const { run } = await ask("compare", { runs: ticked.reverse() });
    await refresh();
    say(reportLink(run, "Open the comparison"));
  } catch (error) {
    say(error.message);
  }
};
