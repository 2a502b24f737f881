// The network in one slot, and the panel for the chosen agent.

const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const allErrors = run.frames.flatMap((frame) => frame.errors).filter((error) => error > 0);
const worst = Math.min(2, Math.ceil(Math.log10(Math.max(1e-15, ...allErrors)) - 0.05));
const best = Math.max(-16, Math.min(worst - 1, Math.floor(Math.log10(Math.min(1, ...allErrors)))));

/** From 0, the least error, to 1, the greatest. */
function heat(error) {
  return error === null ? 1 : Math.max(0, Math.min(1, scale(best, worst, 0, 1)(Math.log10(error || 1e-300))));
}

function colour(share) {
  const place = Math.min(3, Math.floor(share * 4));
  const [from, to] = VIRIDIS.slice(place);
  return `rgb(${from.map((part, channel) => Math.round(part + (to[channel] - part) * (share * 4 - place)))})`;
}

/** Each link with the worst that befell it in the round. */
function linkOutcomes(frame) {
  const outcomes = new Map(frame.dropped.map((ends) => [String(ends), "dropped"]));
  for (const [, sender, receiver, , , outcome] of frame.messages) {
    const key = String([sender, receiver]);
    if (!outcomes.has(key) || (outcome && outcomes.get(key) !== "lost")) outcomes.set(key, OUTCOMES[outcome]);
  }
  return [...outcomes].map(([key, outcome]) => [...key.split(",").map(Number), outcome]);
}

/** A curved arrow, so that the two directions of an edge don't overlap. */
function arrow(parent, from, to, outcome) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const control = { x: (from.x + to.x) / 2 + 0.09 * dy, y: (from.y + to.y) / 2 - 0.09 * dx };
  const toward = (node, gap) => {
    const length = Math.hypot(control.x - node.x, control.y - node.y) || 1;
    const [ux, uy] = [(control.x - node.x) / length, (control.y - node.y) / length];
    return { x: node.x + ux * (node.radius + gap), y: node.y + uy * (node.radius + gap), ux, uy };
  };
  const [start, tip, base] = [toward(from, 1), toward(to, 2), toward(to, 10)];
  add(parent, "path", { class: `link ${outcome}`, d: `M${start.x},${start.y}Q${control.x},${control.y} ${base.x},${base.y}` });
  const [wx, wy] = [3.2 * base.uy, -3.2 * base.ux];
  add(parent, "path", { class: `head ${outcome}`, d: `M${tip.x},${tip.y}L${base.x + wx},${base.y + wy}l${-2 * wx},${-2 * wy}z` });
  sign(parent, outcome, (start.x + base.x + 2 * control.x) / 4, (start.y + base.y + 2 * control.y) / 4);
}

function drawNetwork(frame, chosen) {
  const focused = document.activeElement?.dataset?.agent;
  const svg = cleared("network");
  const usual = Math.max(9, Math.min(17, 58 / Math.sqrt(run.agents.length)));
  const nodes = run.positions.map(([x, y], agent) => ({
    x: 240 + 198 * x,
    y: 228 + 198 * y,
    radius: usual * Math.max(0.35, Math.min(1.75, Math.sqrt(Math.max(0, frame.phi?.[agent] ?? 1)))),
  }));
  for (const [sender, receiver, outcome] of linkOutcomes(frame)) {
    const aside = chosen !== null && sender !== chosen && receiver !== chosen;
    arrow(add(svg, "g", { class: aside ? "faded" : "" }), nodes[sender], nodes[receiver], outcome);
  }
  nodes.forEach(({ x, y, radius }, agent) => {
    const [share, inside] = [heat(frame.errors[agent]), radius > 7.5];
    const marks = [agent === chosen && "chosen", absence(frame, agent) && "absent", frame.away.includes(agent) && "away", share < 0.6 && inside && "dark"];
    const group = add(svg, "g", {
      class: ["agent", ...marks.filter(Boolean)].join(" "),
      "data-agent": agent, tabindex: 0, role: "button", "aria-label": `Agent ${run.agents[agent]}`,
    });
    add(group, "title", {}, `${agentName(agent)}: ${run.metric} ${number(frame.errors[agent], 2)}`);
    add(group, "circle", { cx: x, cy: y, r: radius, fill: colour(share) });
    add(group, "text", { x, y: inside ? y + 4 : y - radius - 3, "text-anchor": "middle" }, run.agents[agent]);
    if (String(agent) === focused) group.focus({ preventScroll: true });
  });

  legend(svg, 40, 478, ["delivered", "dropped", "lost", "late"].map((outcome) => [`link ${outcome}`, outcome]));
  for (let part = 0; part < 30; part++) {
    add(svg, "rect", { x: 122 + 4 * part, y: 496, width: 4.5, height: 11, fill: colour(part / 29) });
  }
  add(svg, "text", { x: 116, y: 506, "text-anchor": "end" }, `${run.metric} 1e${best}`);
  add(svg, "text", { x: 248, y: 506 }, `1e${worst}`);
  if (frame.phi) add(svg, "text", { x: 305, y: 506 }, "area: the weight φ");
  byId("slot").textContent = frame.round ? `in slot ${number(frame.round - 1)}` : "before the first round";
}

function absence(frame, agent) {
  return frame.away.includes(agent) ? "not a member" : frame.absent.includes(agent) && "in an outage";
}

function agentName(agent) {
  const [index, name] = [run.agents[agent], run.agentNames[agent]];
  return `Agent ${index}` + (name === String(index) ? "" : ` (${name})`);
}

function fillTable(id, caption, header, rows) {
  const table = cleared(id);
  add(table, "caption", {}, caption);
  for (const [place, cells] of [header, ...rows].entries()) {
    const row = add(table, "tr");
    for (const cell of cells) add(row, place ? "td" : "th", {}, cell);
  }
}

function drawAgent(frame, picked) {
  const chosen = picked ?? 0;
  byId("agent-hint").hidden = picked !== null;
  const facts = [`${run.metric} ${number(frame.errors[chosen], 3)}`, frame.phi && `φ = ${number(frame.phi[chosen])}`];
  byId("agent-title").textContent = agentName(chosen);
  byId("agent-facts").textContent = [...facts, absence(frame, chosen)].filter(Boolean).join(", ");

  const columns = [["x", frame.x[chosen]], ...(run.optimum ? [["optimum", run.optimum]] : []), ...(frame.y ? [["y", frame.y[chosen]]] : [])];
  const state = run.coordinates.map((name, place) => [name, ...columns.map(([title, values]) => number(values[place], title === "y" ? 3 : 5))]);
  fillTable("agent-state", "State, in the solver's units", ["", ...columns.map(([title]) => title)], state);

  const inbox = frame.messages.filter((message) => message[2] === chosen).map(([exchange, sender, , , arrival, outcome]) =>
    [exchange, run.agents[sender], outcome === 1 ? "–" : `${number(arrival, 3)} s`, OUTCOMES[outcome]]);
  fillTable("agent-inbox", inbox.length ? "Inbox" : "Inbox: empty", ["exchange", "from", "arrived", "outcome"], inbox);
}
