// The teacher's panel, and a student's page while the teacher shows their own run.

let pointed = null; // What the teacher has open: as this page last said it or, on a student's, heard it.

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
  point();
  byId("tally").replaceChildren();
  byId("tally").parentNode.hidden = !answers.length;
  for (const [text, count] of answers) {
    const row = add(byId("tally"), "li");
    add(row, "meter", { value: count, max: answered || 1 });
    add(row, "span", {}, `${count}: ${text}`);
  }
}

/** While the teacher shows their run, they also tell the class what they have open. */
function point() {
  if (byId("teach").hidden || !view) return;
  const showing = byId("showing").ariaPressed === "true";
  const now = showing && { do: "point", panels: [...panels], axis: byId("axis").value, exchange, walking, chosen, twin: chosenTwin, opening: view.opening };
  if (now && !same(now, pointed)) send(now);
  pointed = now;
}

/** Open the same. The teacher's view may have come before or after that news, which counts only if it fits. */
function follow() {
  if (byId("following").hidden || !pointed || pointed.opening !== view.opening) return;
  const { agent, sender, receiver } = pointed.chosen ?? {};
  const drawn = pointed.twin < view.twins.length && !([agent, sender, receiver].some((one) => one >= view.twins[0].run.agents.length));
  [panels, exchange, walking, byId("axis").value] = [[...pointed.panels], pointed.exchange, pointed.walking, pointed.axis];
  [chosen, chosenTwin] = drawn && pointed.chosen ? [pointed.chosen, pointed.twin] : [null, 0];
  if (chosen) side = chosenTwin;
}

function drawFollowing(following) {
  [pointed, chosen, walking] = [null, null, false];
  [byId("following").hidden, byId("refusal").hidden] = [!following, true];
  for (const part of document.querySelectorAll("#scene, #meddle, #build, nav > :not(.always)")) part.inert = following;
}

function listenToTeacher() {
  byId("gather").addEventListener("click", () => send({ do: "gather" }));
  byId("showing").addEventListener("click", ({ target }) => send({ do: target.ariaPressed === "true" ? "release" : "show" }));
}
