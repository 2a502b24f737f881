// The playground's two stages, each with a panel of one twin, and the plot of the errors below them.

const PANELS = { network: "Network", plane: "Plane", supplies: "Supplies", values: "Chart", timeline: "Time", weights: "Weights" };
const QUANTITIES = { x: "estimate x", y: "tracker y", phi: "weight φ", mass: "mass φx", step: "step size" };

const stages = [0, 1].map((place) => byId(`stage-${place}`));
const twinOn = (place) => Math.min(place, view.twins.length - 1);
const secret = () => view.scene.question && view.scene.question.right === null; // Nothing may give the answer away yet.
const lastRound = () => Math.max(10, view.rounds[2], view.scene.question?.rounds ?? 0);
const move = (fraction) => stages.forEach((stage) => moveMessages(stage.querySelector("svg"), fraction));

function viewOf(place) {
  const { run, frame, before } = view.twins[place];
  const mine = chosen?.exchange === undefined || place === chosenTwin ? chosen : null;
  const last = Math.max(0, exchangesIn(frame) - 1);
  return { run, frame, exchange: Math.min(exchange, last), coordinate: view.watch.coordinate, chosen: mine, state: walking ? before : null };
}

/** A phone has room for one twin. These buttons choose it, and say how both are doing. */
function drawSides() {
  view.twins.forEach(({ label, diverged, numbers, run }, place) => {
    const button = byId("sides").children[place];
    button.textContent = `${place ? "Right" : "Left"}: ${label}\n${diverged ? "diverged" : `${run.metric} ${number(numbers[run.metric], 2)}`}`;
    button.ariaPressed = place === side;
    button.action = () => ((side = chosenTwin = place), show());
    stages[place].classList.toggle("behind", place !== side);
  });
}

function drawStage(stage, place) {
  const [twin, seen, second] = [view.twins[twinOn(place)], viewOf(twinOn(place)), place && !view.twins[1]];
  const [heading, numbers, svg, ledger] = stage.children;
  const offered = Object.keys(PANELS).filter((panel) => twin[panel] !== null);
  if (!offered.includes(panels[place])) panels[place] = "values";
  const quantities = Object.keys(QUANTITIES).filter((name) => view.twins.some(({ frame, numbers }) => (name === "step" ? "own_step" in numbers : frame[name === "mass" ? "phi" : name])));
  const state = [twin.label, twin.diverged, offered, panels[place], view.watch, quantities, view.scene.number];
  if (!same(heading.state, state)) { // So that its buttons and menus stay while the run plays.
    heading.state = state;
    heading.replaceChildren();
    add(heading, "h2", { class: twin.diverged ? "diverged" : "" }, second ? "" : twin.label + (twin.diverged ? ": diverged" : ""));
    const tabs = add(heading, "span", { class: "tabs" });
    for (const panel of offered) {
      add(tabs, "button", { type: "button", "aria-pressed": panel === panels[place] }, PANELS[panel]).action = () => {
        panels = view.twins[1] ? [panel, panel] : panels.with(place, panel);
        show();
      };
    }
    const menu = (name, options) => {
      const select = add(heading, "select", { "aria-label": name });
      for (const [value, text] of options) add(select, "option", { value }, text);
      select.value = view.watch[name];
      select.addEventListener("change", () => send({ do: "watch", ...view.watch, [name]: name === "coordinate" ? Number(select.value) : select.value }));
    };
    if (panels[place] === "values") menu("quantity", quantities.map((name) => [name, QUANTITIES[name]]));
    const vector = panels[place] === "supplies" || (panels[place] === "values" && !["phi", "step"].includes(view.watch.quantity));
    if (vector && twin.run.coordinates.length > 1) menu("coordinate", twin.run.coordinates.entries());
  }

  numbers.hidden = ledger.hidden = Boolean(second);
  const history = Object.fromEntries(Object.entries(twin.numbers).map(([name, value]) => [name, [value]]));
  drawNumbers(numbers, { ...history, rho: [twin.weights?.rho] }, 0, [twin.run.metric, "consensus_error", "own_step" in twin.numbers ? "own_step" : "rho", "lost", "simulated_seconds"]);
  drawLedger(ledger, seen);
  svg.classList.toggle("editable", Boolean(view.design));
  svg.moving = [];
  ({
    network: () => drawNetwork(svg, seen),
    plane: () => drawPlane(svg, secret() && !twin.plane.arrow ? { ...seen, frame: { ...seen.frame, optimum: null } } : seen, twin.plane),
    values: () => {
      const draggable = view.design && view.watch.quantity === "x";
      const axes = drawTracks(svg, seen, twin.tracks, lastRound(), view.watch.quantity === "y" ? "mean gradient" : "right answer", draggable ? [0, 10] : []);
      if (draggable) drawHandles(svg, view.design, axes);
    },
    weights: () => drawWeights(svg, twin.weights),
    supplies: () => drawSupplies(svg, seen, twin.supplies),
    timeline: () => drawTimeline(svg, seen, twin.numbers.simulated_seconds),
  })[panels[place]]();
}

/** What lies ahead of a rewound run is faint. */
function drawErrors(round) {
  const axis = byId("axis").value;
  const part = (curve, classes, label, keep = () => true) => {
    const places = [...curve.rounds.keys()].filter((place) => keep(curve.rounds[place]));
    return { classes, label, xs: places.map((place) => curve[axis][place]), ys: places.map((place) => curve.error[place]) };
  };
  const curves = view.twins.flatMap(({ curve, ghosts, label }, place) => {
    const classes = view.twins[1] && !place ? "twin" : "error";
    return [
      ...ghosts.map((ghost, age) => part(ghost, "ghost", !place && !age && "old branch")),
      ...(secret() ? [] : [part(curve, `${classes} ahead`, "", (when) => when >= round)]),
      part(curve, classes, label, (when) => when <= round),
    ];
  });
  const range = decades(curves);
  const { weights, curve } = view.twins.at(-1);
  if (weights?.predicts && axis === "rounds" && !secret()) {
    const xs = curve.rounds.filter((when) => weights.rho ** when * curve.error[0] >= 10 ** range[0]);
    curves.push({ classes: "predicted", label: "the rate that ρ predicts", xs, ys: xs.map((when) => curve.error[0] * weights.rho ** when) });
  }
  const end = Math.max(axis === "rounds" ? lastRound() : 0.01, ...curves.flatMap(({ xs }) => xs));
  const marked = axis === "rounds" ? { run: view.twins[0].run, cursor: round } : {};
  byId("metric").textContent = view.twins[0].run.metric;
  drawChart(byId("errors"), { curves, range, log: true, end, axis, ...marked });
}

for (const stage of stages) {
  add(stage, "div", { class: "heading" });
  add(stage, "dl", { class: "numbers" });
  stage.append(document.createElementNS(byId("errors").namespaceURI, "svg"));
  add(stage, "div", { class: "ledger" });
}
