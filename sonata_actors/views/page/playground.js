// The playground's state. The run itself lives in Python: the page sends it commands, and draws each view that comes back.

let view = null;
let [panels, side] = [[], 0];
let [exchange, walking] = [0, false]; // While walking, the exchange's messages are on their way.
let [chosen, chosenTwin] = [null, 0];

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
  if (sent && !["view", "point"].includes(sent.command.do)) byId("refusal").hidden = true;
  if (message.view && !sent) pause(); // Another page, or the teacher, has taken over.
  if (message.view && !view) listen();
  if (message.view) take(message.view);
  sent?.then(message);
  if (message.pointing) pointed = message.pointing;
  if (!view || !(message.view || message.pointing)) return;
  if (sent && sent.command.do !== "view") return show();
  follow();
  redraw();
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
  [panels, side, chosen, chosenTwin] = [[...view.scene.panels], 0, null, 0];
  [byId("speed").value, byId("axis").value] = [view.scene.speed, view.scene.axis];
  byId("scene").replaceChildren();
  view.menu.forEach(([label, title], value) => {
    const last = byId("scene").lastChild;
    add(last?.label === label ? last : add(byId("scene"), "optgroup", { label }), "option", { value }, title);
  });
  byId("scene").value = view.scene.number;
}

/** After something that was done on this page. */
function show() {
  redraw();
  point();
}

/** The pictures and the details are drawn afresh, so the keyboard's place in them is found again. */
function redraw() {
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
  if (view) redraw();
}

function draw() {
  const [first, round, furthest] = view.rounds;
  exchange = clamp(exchange, 0, Math.max(0, exchanges() - 1));
  byId("where").textContent = walking ? `round ${number(round)}, exchange ${exchange + 1}/${exchanges()}` : round ? `after round ${number(round)}` : "at the start";
  drawControls(first, round, furthest);
  drawChapter(byId("chapter"), view, CHAPTER);
  drawBuilder(view.design, chosen);
  drawSides();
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

byId("larger").addEventListener("click", () => fitText(byId("larger").factor = { 1.25: 1.5, 1.5: 1 }[byId("larger").factor] ?? 1.25));
fitText();
listenToTeacher();
connect(receive, pause);
