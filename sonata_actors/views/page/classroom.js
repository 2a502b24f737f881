// The teacher's panel, and the notice on a student's page while the teacher shows their own run.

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
  byId("tally").replaceChildren();
  byId("tally").parentNode.hidden = !answers.length;
  for (const [text, count] of answers) {
    const row = add(byId("tally"), "li");
    add(row, "meter", { value: count, max: answered || 1 });
    add(row, "span", {}, `${count}: ${text}`);
  }
}

function drawFollowing(following) {
  [byId("following").hidden, byId("refusal").hidden] = [!following, true];
  for (const part of document.querySelectorAll("#scene, #meddle, #build, nav > :not(.always)")) part.inert = following;
}

function listenToTeacher() {
  byId("gather").addEventListener("click", () => send({ do: "gather" }));
  byId("showing").addEventListener("click", ({ target }) => send({ do: target.ariaPressed === "true" ? "release" : "show" }));
}
