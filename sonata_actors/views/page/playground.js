// The playground's controls. The run itself lives in Python: this sends it commands, and draws each view that comes back.

// For each speed: milliseconds for a tick, and the rounds in it. With no rounds, a tick is one exchange.
const SPEEDS = [[2000, 0], [1200, 0], [650, 0], [260, 0], [160, 2], [60, 4], [40, 20]];
const PANELS = { network: "Network", plane: "Plane", values: "Chart", timeline: "Time", weights: "Weights" };
const QUANTITIES = { x: "estimate x", y: "tracker y", phi: "weight φ", mass: "mass φx" };

let view = null;
let panels = [];
let [exchange, walking] = [0, false]; // While walking, the exchange's messages are on their way.
let [chosen, chosenTwin] = [null, 0];
let playingTo = null; // The round at which playing stops; null while paused.

/** `sent` is the command that a message answers, if any. */
function receive(message, sent) {
  if (message.invitation) drawInvitation(message.invitation);
  if (message.classroom) drawClassroom(message.classroom);
  if ("following" in message) drawFollowing(message.following);
  if (message.error) {
    pause();
    refuse(message.error);
    if (sent && sent.command.do !== "view") send({ do: "view" });
    return;
  }
  if (sent && sent.command.do !== "view") byId("refusal").hidden = true;
  if (message.view && !sent) pause(); // Another page, or the teacher, has taken over.
  if (message.view && !view) listen();
  if (message.view) take(message.view);
  sent?.then(message);
  if (message.view) show();
}

function refuse(text) {
  [byId("refusal").textContent, byId("refusal").hidden] = [text[0].toUpperCase() + text.slice(1), false];
}

function take(next) {
  const opened = !same([next.scene.title, next.menu], [view?.scene.title, view?.menu]);
  if (opened || next.rounds[1] !== view.rounds[1]) [exchange, walking] = [Infinity, false];
  if (!opened && next.design?.values.length !== view.design?.values.length) chosen = null; // The numbers have shifted.
  view = next;
  if (!opened) return;
  [panels, chosen, chosenTwin] = [[...view.scene.panels], null, 0];
  [byId("speed").value, byId("axis").value] = [view.scene.speed, view.scene.axis];
  byId("scene").replaceChildren();
  view.menu.forEach(([label, title], value) => {
    const last = byId("scene").lastChild;
    add(last?.label === label ? last : add(byId("scene"), "optgroup", { label }), "option", { value }, title);
  });
  byId("scene").value = view.scene.number;
}

// Drawing.

const exchanges = () => Math.max(...view.twins.map(({ frame }) => exchangesIn(frame)));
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

/** The pictures and the details are drawn afresh, so the keyboard's place in them is found again. */
function show() {
  const { activeElement: active } = document;
  const [part, what] = [active.closest(".stage, #details"), active.dataset?.choice];
  const place = [...byId("details").querySelectorAll("button")].indexOf(active);
  draw();
  if (!part || active.isConnected) return;
  const again = what ? [...part.querySelectorAll("[data-choice]")].find((one) => one.dataset.choice === what) : part.querySelectorAll("button")[place];
  (again ?? part.querySelector("[aria-pressed=true]"))?.focus({ preventScroll: true });
}

/** A large screen, such as a projector's, gets everything larger, and `factor` times that. */
function fitText(factor = byId("larger").factor ?? 1) {
  document.documentElement.style.setProperty("--zoom", factor * clamp(Math.min(innerWidth / 1280, innerHeight / 720), 1, 3));
  if (view) show();
}

function draw() {
  const [first, round, furthest] = view.rounds;
  exchange = clamp(exchange, 0, Math.max(0, exchanges() - 1));
  byId("where").textContent = walking ? `round ${number(round)}, exchange ${exchange + 1}/${exchanges()}` : round ? `after round ${number(round)}` : "at the start";
  drawControls(first, round, furthest);
  drawChapter(byId("chapter"), view, CHAPTER);
  drawBuilder(view.design, chosen);
  stages.forEach(drawStage);
  drawErrors(round);
  const details = byId("details");
  details.classList.toggle("open", chosen !== null);
  if (chosen) return drawDetails(details, viewOf(chosenTwin), buttonsFor);
  details.replaceChildren();
  add(details, "p", { class: "hint" }, "Click an agent to see its arithmetic, a message to read or drop it, or a link to cut it.");
  if (view.scene.question && !view.scene.changed) return; // A chapter explains in its own words.
  const notes = add(details, "ul", { id: "notes" });
  for (const { label, warnings } of view.twins) warnings.forEach((text) => add(notes, "li", {}, view.twins[1] ? `${label}: ${text}` : text));
  for (const { about } of view.twins) add(details, "p", { class: "hint" }, about.includes(" with ") ? about : "");
}

function drawControls(first, round, furthest) {
  const set = (id, value, text) => {
    if (!queue.length) byId(id).value = value; // Else the user is still moving it.
    if (text) byId(id).nextElementSibling.value = text;
  };
  Object.assign(byId("slider"), { min: first, max: furthest });
  set("slider", round);
  set("loss", view.controls.loss, `${number(100 * view.controls.loss, 2)}%`);
  set("delay", view.controls.delay, `${number(1000 * view.controls.delay, 3)} ms`);
  [0, 1].forEach((place) => {
    const [slider, twin] = [byId(`step-${place}`), view.twins[place]];
    slider.parentNode.hidden = !twin?.step;
    if (!twin?.step) return;
    [slider.min, slider.max] = [Math.floor(100 * Math.log10(twin.steps[0])) / 100, Math.floor(100 * Math.log10(twin.steps[1])) / 100];
    slider.previousElementSibling.textContent = view.twins[1] ? `${place ? "right" : "left"} step` : "step";
    set(slider.id, Math.log10(twin.step), number(twin.step, 2));
  });
  document.body.classList.toggle("twins", view.twins.length > 1);
  byId("split").textContent = view.controls.apart.length ? "Reunite" : "Split";
}

function drawStage(stage, place) {
  const [twin, seen, second] = [view.twins[twinOn(place)], viewOf(twinOn(place)), place && !view.twins[1]];
  const [heading, numbers, svg, ledger] = stage.children;
  const offered = Object.keys(PANELS).filter((panel) => twin[panel] !== null);
  if (!offered.includes(panels[place])) panels[place] = "values";
  const quantities = Object.keys(QUANTITIES).filter((name) => view.twins.some(({ frame }) => frame[name === "mass" ? "phi" : name]));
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
    if (panels[place] === "values" && twin.run.coordinates.length > 1) menu("coordinate", twin.run.coordinates.entries());
  }

  numbers.hidden = ledger.hidden = Boolean(second);
  const history = Object.fromEntries(Object.entries(twin.numbers).map(([name, value]) => [name, [value]]));
  drawNumbers(numbers, { ...history, rho: [twin.weights?.rho] }, 0, [twin.run.metric, "consensus_error", "rho", "lost", "simulated_seconds"]);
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

function buttonsFor({ frame, chosen: { agent, exchange, sender, receiver } }) {
  const does = (label, command) => [label, () => send(command)];
  if (agent !== undefined) {
    if (frame.away.includes(agent)) return [does("Bring back", { do: "join", agent })];
    const { apart } = view.controls;
    return [
      does(frame.slow[agent] > 1 ? "Speed up" : "Slow", { do: "slow", agent, factor: frame.slow[agent] > 1 ? 1 : 10 }),
      does(apart.some((one) => one !== agent) ? "Change side" : apart.length ? "Reconnect" : "Cut off", { do: "partition", agents: apart.includes(agent) ? apart.filter((one) => one !== agent) : [...apart, agent] }),
      does("Remove", { do: "leave", agent }),
      does(frame.lies[agent] ? "Make honest" : "Make it lie", { do: frame.lies[agent] ? "confess" : "lie", agent }),
    ];
  }
  const cut = frame.links.some((link) => same(link, [sender, receiver, 2]));
  if (exchange === undefined) return [does(cut ? "Heal" : "Cut", { do: cut ? "heal" : "cut", sender, receiver })];
  const arrives = frame.messages.some((one) => same([...one.slice(0, 3), one[5]], [exchange, sender, receiver, 0]));
  return [...(arrives ? [does("Drop", { do: "drop", exchange, sender, receiver })] : []), ["Its link", () => choose({ sender, receiver }, chosenTwin)]];
}

// Playing.

function pause() {
  [playingTo, byId("play").textContent] = [null, "Play"];
  animation++;
}

/** Walk on to the next exchange. After a round's last, that means playing another round. */
function walk(then) {
  const start = () => {
    walking = true;
    queueMicrotask(then); // Once it has been drawn.
  };
  if (walking && exchange + 1 < exchanges()) {
    exchange++;
    start();
    return show();
  }
  send({ do: "play" }, () => {
    exchange = 0;
    start();
  });
}

function play(until) {
  pause();
  [playingTo, byId("play").textContent] = [until, "Pause"];
  const mine = play.count = (play.count ?? 0) + 1;
  const tick = () => {
    if (playingTo === null || mine !== play.count) return;
    const [milliseconds, rounds] = SPEEDS[byId("speed").value];
    const atEnd = view.rounds[1] >= playingTo || view.twins.every(({ diverged }) => diverged);
    if (atEnd && !(walking && exchange + 1 < exchanges())) return settle();
    const wait = () => playingTo !== null && animate(milliseconds, rounds ? () => {} : move, tick);
    if (rounds && atEnd) return settle();
    rounds ? send({ do: "play", rounds: Math.min(rounds, playingTo - view.rounds[1]) }, wait) : walk(wait);
  };
  tick();
}

/** Pause with the round's messages delivered. */
function settle() {
  pause();
  [exchange, walking] = [Infinity, false];
  show();
}

function go(round) {
  settle();
  send({ do: "go", round: clamp(round, view.rounds[0], view.rounds[2]) });
}

function choose(what, twin) {
  [chosen, chosenTwin] = [same(what, chosen) && twin === chosenTwin ? null : what, twin];
  if (chosen?.exchange !== undefined) { // It would be gone with the next round.
    pause();
    exchange = chosen.exchange;
  }
  show();
}

function openScene(number) {
  pause();
  send({ do: "open", number }, toTheTop);
}

/** On a phone the network lies above the card. */
const toTheTop = () => scrollTo(0, 0);

const CHAPTER = {
  predict: (number) => send({ do: "answer", number }, () => (toTheTop(), play(view.scene.question.rounds))),
  skip: () => (settle(), send({ do: "skip" }, toTheTop)),
  restart: () => (pause(), send({ do: "restart" })),
  next: () => openScene(view.scene.number + 1),
};

const KEYS = {
  " ": () => (playingTo === null ? play(Infinity) : (pause(), show())),
  ArrowLeft: () => go(view.rounds[1] - 1),
  ArrowRight: () => (walking ? settle() : (pause(), send({ do: "play" }))),
  ArrowDown: () => (pause(), walk(() => animate(500, (fraction) => move(fraction * AT_REST)))),
  Home: () => go(view.rounds[0]),
  End: () => go(view.rounds[2]),
  Enter: (event) => {
    if (picked(event) === null) return false;
    const stage = stages.findIndex((one) => one.contains(event.target));
    if (stage >= 0) KEYS.Enter.from = [stage, event.target.dataset.choice];
    choose(picked(event), stage < 0 ? chosenTwin : twinOn(stage));
    byId("details").querySelector("button")?.focus();
  },
  Escape: () => {
    if (chosen === null) return false;
    const [[stage, what], inside] = [KEYS.Enter.from ?? [0], byId("details").contains(document.activeElement)];
    choose(null, 0);
    if (inside) [...stages[stage].querySelectorAll("[data-choice]")].find((one) => one.dataset.choice === what)?.focus();
  },
};

function listen() {
  const on = (id, type, listener) => byId(id).addEventListener(type, ({ target }) => listener(Number(target.value)));
  bindKeys(KEYS);
  for (const [id, key] of Object.entries({ play: " ", back: "ArrowLeft", step: "ArrowRight", exchange: "ArrowDown" })) on(id, "click", KEYS[key]);
  on("slider", "input", go);
  on("scene", "change", openScene);
  on("axis", "change", show);
  for (const name of ["loss", "delay"]) on(name, "input", (value) => send({ do: name, value }));
  for (const twin of [0, 1]) on(`step-${twin}`, "input", (power) => send({ do: "step", twin, value: Number((10 ** power).toPrecision(2)) }));
  on("split", "click", () => {
    const { agents } = view.twins[0].run;
    send({ do: "partition", agents: view.controls.apart.length ? [] : agents.slice(0, agents.length / 2) });
  });
  on("mend", "click", () => send({ do: "mend" }));
  on("restart", "click", CHAPTER.restart);
  const edit = (command) => (pause(), send(command, () => command.do === "wire" && (chosen = null)));
  listenToBuilder(edit, show);
  for (const stage of stages) listenToDrags(stage.children[2], edit, () => view.design);
  on("download", "click", () => send({ do: "script" }, ({ script }) => {
    const href = URL.createObjectURL(new Blob([script], { type: "text/x-python" }));
    Object.assign(document.createElement("a"), { href, download: "playground.py" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }));
  on("refusal", "click", () => (byId("refusal").hidden = true));
  // On the press, since a playing page is redrawn before a click could end on the same element.
  stages.forEach((stage, place) => stage.children[2].addEventListener("pointerdown", (event) => choose(picked(event), twinOn(place))));
  byId("details").addEventListener("pointerdown", (event) => {
    if (!event.button) event.target.action ? event.target.action() : picked(event) && choose(picked(event), chosenTwin);
  });
  // A click with no pointer, from the keyboard, has a detail of 0.
  document.addEventListener("click", (event) => (!event.detail || !event.target.closest("#details")) && event.target.isConnected && event.target.action?.());
  window.addEventListener("resize", () => fitText());
}

for (const stage of stages) {
  add(stage, "div", { class: "heading" });
  add(stage, "dl", { class: "numbers" });
  stage.append(document.createElementNS(byId("errors").namespaceURI, "svg"));
  add(stage, "div", { class: "ledger" });
}

byId("larger").addEventListener("click", () => fitText(byId("larger").factor = { 1.25: 1.5, 1.5: 1 }[byId("larger").factor] ?? 1.25));
fitText();
listenToTeacher();
connect(receive, pause);
