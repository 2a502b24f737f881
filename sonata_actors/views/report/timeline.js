// One round from its start to the barrier, with a lane for each agent.

/** Where no time passes, each exchange is drawn as one step, so that there is still something to see. */
function inSteps(frame) {
  const steps = Math.max(1, ...frame.messages.map(([exchange]) => exchange + 1));
  return {
    seconds: steps,
    worked: run.agents.map(() => 0),
    finished: run.agents.map(() => (frame.round ? steps : 0)),
    messages: frame.messages.map(([exchange, sender, receiver, , , outcome]) => [exchange, sender, receiver, exchange, exchange + 1, outcome]),
  };
}

function drawTimeline(frame, chosen) {
  const timed = frame.seconds > 0;
  const { seconds, worked, finished, messages } = timed ? frame : inSteps(frame);
  const width = Math.max(760, byId("timeline").clientWidth);
  const lane = Math.max(12, Math.min(22, 260 / run.agents.length));
  const [top, bottom] = [30, 30 + lane * run.agents.length];
  const toX = (time) => scale(0, seconds, 40, width - 24)(Math.min(time, seconds));
  const toY = (agent) => top + lane * (agent + 0.5);
  const svg = cleared("timeline");
  svg.setAttribute("viewBox", `0 0 ${width} ${bottom + 22}`);
  byId("timeline-note").textContent = !frame.round ? "press Play or Step" : timed ? "in simulated seconds" : "no time passes, so in exchanges";

  const phases = [["work", "working"], ["waiting", "waiting for messages"], ["barrier", "at the barrier"]];
  run.agents.forEach((index, agent) => {
    add(svg, "text", { class: agent === chosen ? "chosen" : "", x: 32, y: toY(agent) + 4, "text-anchor": "end" }, index);
    if (absence(frame, agent)) return add(svg, "text", { x: 46, y: toY(agent) + 4 }, absence(frame, agent));
    const ends = [0, worked[agent], finished[agent], seconds].map(toX);
    phases.forEach(([phase], place) => add(svg, "rect", {
      class: phase, x: ends[place], width: Math.max(0, ends[place + 1] - ends[place]), y: toY(agent) - 0.33 * lane, height: 0.66 * lane,
    }));
  });
  for (const [, sender, receiver, sent, arrival, outcome] of messages) {
    const aside = chosen !== null && sender !== chosen && receiver !== chosen;
    const group = add(svg, "g", { class: aside ? "faded" : "" });
    const end = { x: toX(arrival), y: toY(receiver) };
    add(group, "line", { class: `link ${OUTCOMES[outcome]}`, x1: toX(sent), y1: toY(sender), x2: end.x, y2: end.y });
    outcome ? sign(group, OUTCOMES[outcome], end.x, end.y) : add(group, "circle", { class: "head delivered", cx: end.x, cy: end.y, r: 2.2 });
  }
  for (const time of ticks(0, seconds, 8, timed ? 0 : 1)) {
    add(svg, "text", { x: toX(time), y: bottom + 16, "text-anchor": "middle" }, number(time, 3));
  }

  let x = 40;
  for (const [phase, label] of phases) {
    add(svg, "rect", { class: phase, x, y: 6, width: 20, height: 11 });
    add(svg, "text", { x: x + 25, y: 16 }, label);
    x += 42 + 6.6 * label.length;
  }
  legend(svg, x, 16, OUTCOMES.map((outcome) => [`link ${outcome}`, outcome]));
}
