// The teacher's panel, and a student's page while the teacher shows their own run.

let pointed = null; // What the teacher has open: as this page last said or heard it.

function drawInvitation({ address, code }) {
  byId("teach").hidden = false;
  byId("address").textContent = address;
  const [svg, margin] = [byId("code"), 4];
  svg.replaceChildren();
  svg.setAttribute("viewBox", [-margin, -margin, code.length + 2 * margin, code.length + 2 * margin].join(" "));
  add(svg, "path", { d: code.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x},${y}h1v1h-1z` : ""))).join("") });
}

function drawClassroom({ present, showing, answers }) {
  const answered = sum(answers.map(([, count]) => count));
  byId("present").textContent = `${present} ${present === 1 ? "student" : "students"} here` + (answers.length ? `; ${answered} answered` : "");
  byId("showing").ariaPressed = showing;
  if (!showing) pointed = null;
  byId("tally").replaceChildren();
  byId("tally").parentNode.hidden = !answers.length;
  for (const [text, count] of answers) {
    const row = add(byId("tally"), "li");
    add(row, "meter", { value: count, max: answered || 1 });
    add(row, "span", {}, `${count}: ${text}`);
  }
}

/** While the teacher shows their run, the page that they use tells all others what it has open. */
function point() {
  if (byId("showing").ariaPressed !== "true") return;
  const round = walking ? view.rounds[1] : null; // Which is being walked through.
  const now = { do: "point", panels: [...panels], axis: byId("axis").value, round, exchange, chosen, twin: chosenTwin, opening: view.opening };
  if (!same(now, pointed)) send(now);
  pointed = now;
}

/** Open the same. A view comes before the news of what is open in it, so older news counts only as far as it fits. */
function follow() {
  if (!pointed || pointed.opening !== view.opening) return;
  const { agent, sender, receiver } = pointed.chosen ?? {};
  const drawn = pointed.twin < view.twins.length && ![agent, sender, receiver].some((one) => one >= view.twins[0].run.agents.length);
  const next = drawn && pointed.chosen ? [pointed.chosen, pointed.twin] : [null, 0];
  if (next[0] && !same(next[0], chosen)) side = next[1];
  [chosen, chosenTwin] = next;
  [panels, byId("axis").value, walking] = [[...pointed.panels], pointed.axis, Number.isFinite(pointed.round)];
  exchange = walking && pointed.round !== view.rounds[1] ? 0 : pointed.exchange;
  if (walking && !same(follow.moved, (follow.moved = [view.rounds[1], exchange]))) {
    queueMicrotask(() => animate(400, (fraction) => move(fraction * AT_REST))); // Once it has been drawn.
  }
}

function drawFollowing(following) {
  if (pointed && view) [panels, byId("axis").value] = [[...view.scene.panels], view.scene.axis];
  [pointed, chosen, walking] = [null, null, false];
  [byId("following").hidden, byId("refusal").hidden] = [!following, true];
  for (const part of document.querySelectorAll("#scene, #meddle, #build, nav > :not(.always)")) part.inert = following;
}

function listenToTeacher() {
  byId("gather").addEventListener("click", () => send({ do: "gather" }));
  byId("showing").addEventListener("click", ({ target }) => {
    const showing = target.ariaPressed !== "true";
    send({ do: showing ? "show" : "release" }, () => ((target.ariaPressed = showing), point()));
  });
}
