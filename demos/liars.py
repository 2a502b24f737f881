"""One liar moves the mean wherever it likes, and the trimmed mean holds.

Seven honest agents hold numbers from 1 to 7, and an eighth always claims 20. The script draws liars.png in the working
directory.
"""

from matplotlib.figure import Figure

import sonata_actors as sa

problem = sa.Problem.from_values([4, 1, 2, 3, 4, 5, 6, 7], goal="agreement")
faults = sa.Faults(byzantine=[{"agents": [0], "attack": "constant", "scale": 20}])
rules = {"The plain mean": None, "The trimmed mean": {"kind": "trimmed-mean", "tolerate": 1}}

figure, ends = Figure(figsize=(8, 3.5), layout="constrained"), []
for axes, (title, rule) in zip(figure.subplots(1, 2, sharey=True), rules.items(), strict=True):
    network = sa.Network("complete", agents=8, aggregation=rule)
    result = sa.Simulation(problem, network, "average", faults=faults).run(error=0, rounds=40, record="x")
    honest = result.history["x"][:, 1:, 0]
    ends.append(honest[-1].mean())
    print(f"{title}: the honest agents end at {ends[-1]:.3g}.")

    axes.axhspan(1, 7, color="0.92", label="the honest agents' range")
    axes.axhline(20, color="#D55E00", linestyle="--", label="what the liar claims")
    axes.plot(honest, color="#0072B2", linewidth=1)[0].set_label("honest agents")
    axes.set(title=title, xlabel="round")
figure.axes[0].set_ylabel("value")
figure.axes[1].legend(loc="center right", frameon=False)
figure.savefig("liars.png")

assert ends[0] > 19.8
assert 1 < ends[1] < 7
