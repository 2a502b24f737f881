"""Randomized gossip with `net.exchange`: each agent trades with at most one neighbour in a round.

Half of the agents invite a neighbour. Each of the others accepts one invitation, and the pair averages.

    python demos/variants/gossip.py
"""

from dataclasses import dataclass

import sonata_actors as sa


@dataclass(frozen=True)
class Gossip:
    needs = ("values", "smooth", "undirected", "reliable")  # A lost answer would move only one of the pair.

    def start(self, me):
        return {"x": me.x0}

    async def round(self, state, me, net):
        x = state["x"]
        inviting = net.out_degree and me.rng.random() < 0.5
        invitations = await net.exchange({int(me.rng.choice(net.out_neighbors)): x} if inviting else {})

        # Every agent makes both exchanges, even with nothing to send.
        accepted = {} if inviting else dict(list(invitations.items())[:1])
        answers = await net.exchange(dict.fromkeys(accepted, x))
        for theirs in (accepted | answers).values():
            x = (x + theirs) / 2
        return {"x": x}


if __name__ == "__main__":
    sa.check_protocol(Gossip())
    problem, network = sa.Problem.from_values(range(20)), sa.Network("complete", agents=20)
    gossip, everyone = (sa.Simulation(problem, network, protocol).run() for protocol in (Gossip(), sa.Average()))
    mean, each_round = gossip.model["coefficients"]["1"], gossip.messages["sent"] / gossip.rounds
    print(f"Gossip finds the mean, {mean:.6f}, in {gossip.rounds} rounds of {each_round:.0f} messages.")
    print(f"Plain averaging takes {everyone.rounds} round of {everyone.messages['sent']}.")
    assert gossip.status == "converged"
    assert each_round < 20
