// A lane for each agent: one round from its start to the barrier or, with no barrier, the last few rounds' turns.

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

/** An agent's bars, as [class, start, end]. With no barrier it is always at work, on one turn after another. */
function bars({ seconds, worked, finished, turns }, agent) {
  if (!turns) return [["work", 0, worked[agent]], ["waiting", worked[agent], finished[agent]], ["barrier", finished[agent], seconds]];
  const mine = turns.filter(([whose]) => whose === agent);
  return [["turn", 0, mine[0]?.[1] ?? seconds], ...mine.map(([, start, end]) => ["turn", start, end])];
}

function drawTimeline(frame, chosen) {
  const timed = frame.seconds > 0;
  const played = timed ? frame : inSteps(frame);
  const { seconds, turns } = played;
  const origin = turns ? run.history.simulated_seconds[run.history.round.indexOf(frame.round)] - seconds : 0;
  const width = Math.max(760, byId("timeline").clientWidth);
  const lane = Math.max(12, Math.min(22, 260 / run.agents.length));
  const [top, bottom] = [30, 30 + lane * run.agents.length];
  const toX = (time) => scale(0, seconds, 40, width - 24)(Math.min(time, seconds));
  const toY = (agent) => top + lane * (agent + 0.5);
  const svg = cleared("timeline");
  svg.setAttribute("viewBox", `0 0 ${width} ${bottom + 22}`);
  byId("timeline-note").textContent = !frame.round ? "press Play or Step" : timed ? "in simulated seconds" : "no time passes, so in exchanges";

  byId("timeline-title").textContent = turns ? "The latest turns" : "Inside the round";

  const phases = turns ? [["turn", "a turn's work"]] : [["work", "working"], ["waiting", "waiting for messages"], ["barrier", "at the barrier"]];
  run.agents.forEach((index, agent) => {
    add(svg, "text", { class: agent === chosen ? "chosen" : "", x: 32, y: toY(agent) + 4, "text-anchor": "end" }, index);
    if (absence(frame, agent)) return add(svg, "text", { x: 46, y: toY(agent) + 4 }, absence(frame, agent));
    for (const [phase, start, end] of bars(played, agent)) {
      add(svg, "rect", { class: phase, x: toX(start), width: Math.max(0, toX(end) - toX(start)), y: toY(agent) - 0.33 * lane, height: 0.66 * lane });
    }
  });
  // With no barrier there are too many messages to read, so they are drawn for one agent: those that it receives.
  const focus = chosen ?? 0;
  const messages = turns ? [...played.earlier, ...played.messages].filter(([, , receiver]) => receiver === focus) : played.messages;
  if (turns) byId("timeline-note").textContent += `, with the messages to agent ${run.agents[focus]}`;
  for (const [, sender, receiver, sent, arrival, outcome] of messages) {
    const aside = chosen !== null && sender !== chosen && receiver !== chosen;
    const group = add(svg, "g", { class: aside ? "faded" : "" });
    const share = turns && arrival > seconds ? (seconds - sent) / (arrival - sent) : 1; // It is still in flight.
    const end = { x: toX(arrival), y: toY(sender + share * (receiver - sender)) };
    add(group, "line", { class: `link ${OUTCOMES[outcome]}`, x1: toX(sent), y1: toY(sender), x2: end.x, y2: end.y });
    if (share < 1) continue;
    outcome ? sign(group, OUTCOMES[outcome], end.x, end.y) : add(group, "circle", { class: "head delivered", cx: end.x, cy: end.y, r: 2.2 });
  }
  for (const time of ticks(origin, origin + seconds, 8, timed ? 0 : 1)) {
    add(svg, "text", { x: toX(time - origin), y: bottom + 16, "text-anchor": "middle" }, number(time, 6));
  }

  let x = 40;
  for (const [phase, label] of phases) {
    add(svg, "rect", { class: phase, x, y: 6, width: 20, height: 11 });
    add(svg, "text", { x: x + 25, y: 16 }, label);
    x += 42 + 6.6 * label.length;
  }
  legend(svg, x, 16, OUTCOMES.map((outcome) => [`link ${outcome}`, outcome]));
}
