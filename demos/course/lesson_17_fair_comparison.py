# %% [markdown]
# # 17. A fair comparison, with a sweep
#
# Suppose that we have invented Aug-DGM, the gradient tracking of lesson 3, and want to show that it beats an older
# method, EXTRA. This lesson first shows that it does, with true numbers, and then that it doesn't.
#
# ## The update rule
# Both methods reach the exact optimum. With g⁻, g and g⁺ for an agent's gradients at its last, present and next x:
#
#     Aug-DGM:   x⁺ = W(x − αy),   y⁺ = W(y + g⁺ − g)
#     EXTRA:     x⁺ = x + Wx − ½(x⁻ + Wx⁻) − α(g − g⁻)
#
# A round of Aug-DGM has two exchanges. One of EXTRA has a single one, since it remembers Wx⁻ from the round before.
#
# `sa.sweep` runs every combination of the values in `vary`, for several seeds. A seed draws the graph and deals the
# rows of the diabetes data, and for each seed all methods meet the same ones. Its table has the medians over the seeds.

# %%
import contextlib
import io

import course
import numpy as np

import sonata_actors as sa

methods = ["aug-dgm", "extra"]
setting = {
    "problem.l2": 1,
    "network.kind": "erdos-renyi",
    "network.agents": 8,
    "stop.rounds": 600,
    "metrics.every": 600,
}


def sweep(keys, vary=None, seeds=5):
    with contextlib.redirect_stderr(io.StringIO()):  # A sweep reports its progress there.
        return sa.sweep(set=setting | keys, vary={"protocol.name": methods} | (vary or {}), seeds=seeds)


def medians(runs, measure):
    return runs.table().set_index("protocol.name")[f"{measure}_median"]


# %% [markdown]
# ## The failure: the same step for both, and a count of rounds
# It sounds fair to give both methods the same step. We take 0.18, which suits ours, and count the rounds to an error of
# 1e-6. Ours needs under a quarter of the rival's, and the rival doesn't even finish on every seed.

# %%
shared = sweep({"protocol.step": 0.18})
print(shared.table()[["protocol.name", "status", "rounds_median"]].to_string(index=False))
assert medians(shared, "rounds")["aug-dgm"] < medians(shared, "rounds")["extra"] / 4
assert {run["protocol"]["name"] for run in shared if run["status"] != "converged"} == {"extra"}

# %% [markdown]
# But the same number is not the same favour. A sweep over the step shows that 0.18 is about the best for ours, but at
# the very edge of what EXTRA can bear. And counting rounds hides that each of ours has twice the exchanges.

# %%
steps = [0.1, 0.14, 0.16, 0.18, 0.22]
scan = sweep({}, vary={"protocol.step": steps}).table().set_index(["protocol.name", "protocol.step"])
needed = scan["exchanges_median"]
assert needed["aug-dgm", 0.18] < 1.1 * needed["aug-dgm"].min()
assert needed["extra", 0.14] < needed["extra", 0.18] / 4
assert scan["status"]["extra", 0.22] == "diverged"
assert medians(shared, "exchanges")["aug-dgm"] == 2 * medians(shared, "rounds")["aug-dgm"]

# %% [markdown]
# ## The cure: the same search for both, and a count of what costs
# With `protocol.tune = "all"`, each method gets its settings from the same search, with the same effort allowed. We
# count exchanges, and look at every seed as well as at the median. Now the rival wins. It needs under half of our
# exchanges, and it is ahead on all five seeds.

# %%
tuned = sweep({"protocol.tune": "all"})
columns = ["protocol.name", "step_median", "exchanges_min", "exchanges_median", "exchanges_max"]
print(tuned.table()[columns].round(2).to_string(index=False))
spent = {name: np.array([run["exchanges"] for run in tuned if run["protocol"]["name"] == name]) for name in methods}
assert all(run["status"] == "converged" for run in tuned)
assert medians(tuned, "exchanges")["extra"] < medians(tuned, "exchanges")["aug-dgm"] / 2
assert (spent["extra"] < spent["aug-dgm"]).all()

# %% [markdown]
# ## Where the cure fails: a verdict holds only for what was tried
# On a complete graph, and where gradients cost more than messages, our method is the better one after all. It takes
# under two thirds of the rival's gradients there. So a report must name the setting and the measure. It should also say
# that the tuning used all the data, and took several times the exchanges of the run itself.

# %%
dense = medians(sweep({"protocol.tune": "all", "network.kind": "complete"}, seeds=3), "gradients")
print(f"On a complete graph, Aug-DGM takes {dense['aug-dgm']:.0f} gradients, and EXTRA {dense['extra']:.0f}.")
assert dense["aug-dgm"] < 2 / 3 * dense["extra"]
assert (medians(tuned, "tuning_exchanges") > 3 * medians(tuned, "exchanges")).all()

# %% [markdown]
# ## The picture
# The outer panels have a line for each seed. For a paper, `tuned.plot(x="exchanges")` draws the medians with a band.

# %%
unfair, valley, fair = course.panels("Lesson 17. Tune both methods alike, and the verdict turns round")
for axes, runs, x, rival in ((unfair, shared, "round", course.FAILURE), (fair, tuned, "exchanges", course.CURE)):
    styles = {"aug-dgm": course.COMPARISON, "extra": rival | {"linewidth": 0.65 * rival["linewidth"]}}
    lines = {}
    for run, history in zip(runs, runs.histories, strict=True):
        name = run["protocol"]["name"]
        (lines[name],) = axes.semilogy(history[x], history["error"], **styles[name])
    lines["aug-dgm"].set_label("Aug-DGM, ours")
    lines["extra"].set_label("EXTRA, the rival")
    axes.set(xlabel=x, ylabel="error", xlim=(0, 600), ylim=(1e-6, 2))
unfair.set_title("One step for both: we win")
fair.set_title("Each tuned: the rival wins")

valley.plot(needed["aug-dgm"], marker="o", label="Aug-DGM, ours", **course.COMPARISON)
valley.plot(needed["extra"], marker="o", markersize=9, label="EXTRA, the rival", **course.CURE)
valley.axvline(0.18, label="the shared step", **course.REFERENCE)
valley.text(0.207, 480, "EXTRA\ndiverges", ha="center", color=course.BLUE)
valley.set_xticks([0.1, 0.14, 0.18, 0.22])
valley.set(xlabel="step", ylabel="median exchanges", ylim=(0, None), title="The shared step harms only the rival")
course.save(17)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_17.py`.
#
# ### Exercise 17.1
# Compute the median of the rounds from a list of runs. Each is a dict with a `"status"`, here `"converged"` or
# `"diverged"`, and the `"rounds"` that were played. A run that diverges ends early. How should it count?


# %%
def median_rounds(runs):
    raise NotImplementedError


@course.exercise("17.1")
def check_median_rounds(answer):
    runs = [{"status": "converged", "rounds": rounds} for rounds in (310, 95, 120, 240, 150)]
    for diverged in ([], [40, 25], [30, 60, 45, 20]):
        given = runs + [{"status": "diverged", "rounds": rounds} for rounds in diverged]
        yours, right = answer(given), sorted(run["rounds"] for run in runs)[len(given) // 2]
        case = f"with {len(diverged)} of {len(given)} runs diverged"
        course.require(
            yours == right, f"{case}, you say {yours}, but it takes {right} rounds until most have converged"
        )


check_median_rounds(median_rounds)

# %% [markdown]
# ### Exercise 17.2
# Another fair question is how far each method gets on the same budget. A history has the arrays `"exchanges"` and
# `"error"`, with an entry for the start and for each round. Return the error after the last round that the budget of
# exchanges pays for in full.


# %%
def error_within(history, budget):
    raise NotImplementedError


@course.exercise("17.2")
def check_error_within(answer):
    for name, budget, rounds in (("extra", 40, 40), ("aug-dgm", 40, 20), ("aug-dgm", 41, 20)):
        keys = setting | {"protocol": {"name": name, "step": 0.1}, "engine.name": "stacked"}
        whole, short = (sa.Simulation.from_scenario(set=keys).run(error=0, rounds=limit) for limit in (60, rounds))
        course.compare(answer(whole.history, budget), short.error, f"for {name} and {budget} exchanges")


check_error_within(error_within)

# %% [markdown]
# ### Exercise 17.3
# Make a fair comparison of your own, of `"nids"` and `"diging"` on a ring of 6 agents, with the rest of `setting` and
# at least three seeds. Return what `sa.sweep` returns, and the name of the method that needs fewer exchanges.


# %%
def own_comparison(setting):
    raise NotImplementedError


@course.exercise("17.3")
def check_own_comparison(answer):
    runs, winner = answer(dict(setting))
    table = runs.table()
    names = sorted(table.get("protocol.name", []))
    course.require(names == ["diging", "nids"], "the table must have one row for nids and one for diging")
    course.require((table["runs"] >= 3).all(), "each method needs at least three seeds")
    course.require(all("step" in run["tuned"] for run in runs), "some method was given its step, and not a search")
    rho = np.linalg.norm(sa.Network("ring", agents=6).weights() - 1 / 6, 2)
    course.require(np.allclose(table["rho_median"], rho), "the network is not a ring of 6")
    course.require(winner == medians(runs, "exchanges").idxmin(), f"by your own table, {winner} is not the winner")


check_own_comparison(own_comparison)
