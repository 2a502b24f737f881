// The curves against the rounds. Each is drawn once; only its cursor moves.

const LEFT = 52, RIGHT = 508, TOP = 26, BOTTOM = 196;
const lastRound = run.history.round.at(-1);
const roundToX = scale(0, lastRound, LEFT, RIGHT);

/** Axes, shaded faults and the cursor, with the levels given as [height, label]. */
function chartFrame(id, levels) {
  const svg = cleared(id);
  for (const [kind, start, until, agents] of run.scheduled.filter(([, start]) => start < lastRound)) {
    const [from, to] = [roundToX(start), roundToX(Math.min(until ?? lastRound, lastRound))];
    const band = add(svg, "rect", { class: `fault ${kind}`, x: from, y: TOP, width: to - from, height: BOTTOM - TOP });
    add(band, "title", {}, `${kind} of agents ${agents.join(", ")}`);
    if (to - from > 24) add(svg, "text", { x: from + 4, y: BOTTOM - (kind === "outage" ? 34 : 18) }, kind);
  }
  run.changes.forEach(([round, what], place) => {
    const x = roundToX(round), right = x > (LEFT + RIGHT) / 2;
    add(add(svg, "line", { class: "change", x1: x, x2: x, y1: TOP, y2: BOTTOM }), "title", {}, what);
    const at = { x: right ? x - 4 : x + 4, y: BOTTOM - 6 - 14 * (place % 3), "text-anchor": right ? "end" : "start" };
    if (id === "errors" && run.changes.length <= 6) add(svg, "text", at, what);
  });
  for (const [y, label] of levels) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y, y2: y });
    add(svg, "text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, label);
  }
  for (const round of ticks(0, lastRound, 6, 1)) {
    add(svg, "text", { x: roundToX(round), y: BOTTOM + 15, "text-anchor": "middle" }, number(round));
  }
  add(svg, "text", { x: (LEFT + RIGHT) / 2, y: BOTTOM + 30, "text-anchor": "middle" }, "rounds");
  add(svg, "line", { class: "cursor", y1: TOP, y2: BOTTOM });
  return svg;
}

function drawErrors() {
  const labels = { [run.metric]: run.metric, gap: "gap", consensus_error: "consensus", tracking_error: "tracking" };
  const depth = (value) => (value > 1e-40 ? Math.min(40, Math.log10(value)) : NaN);
  const curves = Object.keys(labels).map((name) => [name, run.history[name].map(depth)]).filter(([, depths]) => depths.some(Number.isFinite));
  const all = curves.flatMap(([, depths]) => depths.filter(Number.isFinite));
  const [low, high] = [Math.floor(Math.min(-1, ...all)), Math.ceil(Math.max(0, ...all))];
  const toY = scale(low, high, BOTTOM, TOP);
  const svg = chartFrame("errors", ticks(low, high, 6, 1).map((power) => [toY(power), `1e${power}`]));
  for (const [name, depths] of curves) {
    const points = depths.map((value, place) => [roundToX(run.history.round[place]), toY(value)]);
    const measured = points.filter((_, place) => run.history[name][place] !== null); // metrics.every leaves the others out.
    add(svg, "path", { class: name, d: through(measured) });
  }
  legend(svg, LEFT, 14, curves.map(([name]) => [name, labels[name]]));
}

function drawTest() {
  const scores = run.history.test_accuracy ?? run.history.test_rmse;
  const points = (scores ?? []).map((value, place) => [run.history.round[place], value]).filter(([, value]) => value !== null);
  if (!points.length) return;
  byId("test-panel").hidden = false;
  byId("test-title").textContent = `${run.history.test_accuracy ? "Accuracy" : "RMSE"} on the test rows`;
  const values = points.map(([, value]) => value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const toY = scale(low, high, BOTTOM, TOP);
  const svg = chartFrame("test", ticks(low, high, 5).map((value) => [toY(value), number(value, 3)]));
  add(svg, "path", { class: "error", d: through(points.map(([round, value]) => [roundToX(round), toY(value)])) });
}

function drawEstimates(coordinate, chosen) {
  const target = run.optimum?.[coordinate];
  const tracks = run.agents.map((_, agent) => run.frames.map((frame) => frame.x[agent][coordinate] ?? NaN));
  // A run that blows up would flatten everything else, so the range follows the calmer frames.
  const calm = run.frames.filter((frame, place) => place < 2 || Math.max(...frame.errors) < 10);
  const values = [target, ...calm.flatMap((frame) => frame.x.map((x) => x[coordinate]))].filter(Number.isFinite);
  const margin = 0.06 * (Math.max(...values) - Math.min(...values)) || 1;
  const [low, high] = [Math.min(...values) - margin, Math.max(...values) + margin];
  const toY = (value) => scale(low, high, BOTTOM, TOP)(Math.max(low, Math.min(high, value)));

  const svg = chartFrame("estimates", ticks(low, high, 5).map((value) => [toY(value), number(value, 3)]));
  tracks.forEach((track, agent) => {
    const d = through(track.map((value, place) => [roundToX(run.frames[place].round), toY(value)]));
    add(svg, "path", { class: agent === chosen ? "estimate chosen" : "estimate", d });
  });
  if (run.optimum) add(svg, "line", { class: "optimum", x1: LEFT, x2: RIGHT, y1: toY(target), y2: toY(target) });
  const mine = chosen === null ? [] : [["estimate chosen", `agent ${run.agents[chosen]}`]];
  legend(svg, LEFT, 14, [["estimate", "agents"], ...(run.optimum ? [["optimum", "optimum"]] : []), ...mine]);
}

function moveCursors(round) {
  for (const cursor of document.querySelectorAll(".cursor")) {
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, roundToX(round));
  }
}
