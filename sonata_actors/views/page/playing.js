// Playing, pausing and rewinding. The page sets the pace, by asking for each round.

// For each speed: milliseconds for a tick, and the rounds in it. With no rounds, a tick is one exchange.
const SPEEDS = [[2000, 0], [1200, 0], [650, 0], [260, 0], [160, 2], [60, 4], [40, 20]];

let playingTo = null; // The round at which playing stops; null while paused.

const exchanges = () => Math.max(...view.twins.map(({ frame }) => exchangesIn(frame)));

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
