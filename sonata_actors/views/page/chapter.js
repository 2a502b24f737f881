// The card that says what a scene is. A chapter's also asks for a prediction, and explains once the run has shown it.

/** `does` has what the buttons do: `predict`, `skip` and `next`. */
function drawChapter(card, { scene, menu, rounds: [, round] }, does) {
  const { question } = scene;
  const asked = question && question.prediction !== null;
  const told = asked && (round >= question.rounds || card.told === scene.number);
  const state = [scene.number, question?.prediction, told];
  card.told = told ? scene.number : null;
  if (same(card.state, state)) return;
  card.state = state;
  card.replaceChildren();
  const paragraphs = (text) => text.split("\n").forEach((part) => add(card, "p", {}, part));
  const button = (label, action, classes = "") => Object.assign(add(card, "button", { type: "button", class: classes }, label), { action });

  paragraphs(scene.text);
  if (scene.rule) add(card, "p", { class: "rule" }, scene.rule);
  if (!question) return;
  add(card, "h2", {}, question.text);
  question.choices.forEach((text, place) => {
    if (asked && place !== question.prediction && !(told && place === question.right)) return;
    const verdict = !told ? "" : place === question.right ? "right" : "wrong";
    button({ "": "", right: "✓ ", wrong: "✗ " }[verdict] + text, () => does.predict(place), `answer ${verdict}`).disabled = asked;
  });
  if (asked && !told) button("Skip to the result", does.skip);
  if (told) {
    paragraphs(question.explanation);
    if (scene.number + 1 < menu.length) button(`Next: ${menu[scene.number + 1][1]}`, does.next, "main");
  }
  card.scrollTop = asked ? card.querySelector("h2").offsetTop - card.offsetTop - 4 : 0;
}
