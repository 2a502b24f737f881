// The playground's sliders, buttons and keys.

function drawControls(first, round, furthest) {
  const set = (id, value, text) => {
    if (!changing()) byId(id).value = value; // Else the user is still moving it.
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
    const name = "own_step" in twin.numbers ? "factor" : "step"; // Agents that choose their steps multiply them by it.
    slider.previousElementSibling.textContent = view.twins[1] ? `${place ? "right" : "left"} ${name}` : name;
    set(slider.id, Math.log10(twin.step), number(twin.step, 2));
  });
  document.body.classList.toggle("twins", view.twins.length > 1);
  byId("split").textContent = view.controls.apart.length ? "Reunite" : "Split";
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
      ...(view.twins[0].supplies ? [] : [does(frame.lies[agent] ? "Make honest" : "Make it lie", { do: frame.lies[agent] ? "confess" : "lie", agent })]),
    ];
  }
  const cut = frame.links.some((link) => same(link, [sender, receiver, 2]));
  if (exchange === undefined) return [does(cut ? "Heal" : "Cut", { do: cut ? "heal" : "cut", sender, receiver })];
  const arrives = frame.messages.some((one) => same([...one.slice(0, 3), one[5]], [exchange, sender, receiver, 0]));
  return [...(arrives ? [does("Drop", { do: "drop", exchange, sender, receiver })] : []), ["Its link", () => choose({ sender, receiver }, chosenTwin)]];
}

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
