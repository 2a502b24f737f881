"""What the lessons share: the look of their figures, a generator of data, and the checking of exercises."""

import functools
import traceback

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import sonata_actors as sa

# The colours are from Okabe and Ito's palette, and each kind of line also has its own dashes and width.
BLUE, RED, ORANGE, GREY = "#0072B2", "#D55E00", "#E69F00", "#666666"
CURE = {"color": BLUE, "linewidth": 4.5, "zorder": 3}
FAILURE = {"color": RED, "linewidth": 2.2, "linestyle": "--", "zorder": 4}
SECOND_FAILURE = {"color": ORANGE, "linewidth": 2.2, "linestyle": "-.", "zorder": 4}
COMPARISON = {"color": GREY, "linewidth": 1.5, "zorder": 2}
REFERENCE = {"color": "black", "linewidth": 1.8, "linestyle": ":", "zorder": 5}


def panels(title, rows=1, columns=3):
    """Start a figure that can be read on a projector, and return its panels in reading order."""
    plt.rcParams.update({"font.size": 15, "axes.titlesize": 16, "legend.fontsize": 13, "legend.handlelength": 2.6})
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
    figure, axes = plt.subplots(rows, columns, figsize=(16, 7 if rows == 1 else 10.5), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.08)
    figure.suptitle(title, fontsize=21, fontweight="bold")
    return axes.ravel()


def plot_agents(axes, curves, label, **style):
    """Draw a line for each column of `curves`, with one entry in the legend for all of them."""
    axes.plot(curves, **style)[0].set_label(label)


def draw_ring(axes, graph, **style):
    """Draw a graph with its agents on a circle, in the order of their numbers, and return the agents' markers."""
    places, style = nx.circular_layout(sorted(graph)), {"node_size": 330} | style
    arrows = (
        {"arrowsize": 22, "nodelist": sorted(graph), "node_size": style["node_size"]} if graph.is_directed() else {}
    )
    nx.draw_networkx_edges(graph, places, ax=axes, edge_color=GREY, width=1.5, **arrows)
    axes.set(aspect="equal", xlim=(-1.3, 1.3), ylim=(-1.3, 1.3))
    axes.set_axis_off()
    return nx.draw_networkx_nodes(graph, places, ax=axes, nodelist=sorted(graph), edgecolors="black", **style)


def save(lesson):
    """Put each panel's legend below it, where it hides no line, and write `lesson-N.png`."""
    for axes in plt.gcf().axes:
        if labels := axes.get_legend_handles_labels()[1]:
            columns = 2 if axes.get_position().width > 0.3 and len(labels) > 1 else 1
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=columns)
    plt.savefig(f"lesson-{lesson}.png", dpi=100)
    print(f"Drew lesson-{lesson}.png.")


def least_squares(agents, rows, variances):
    """Deal `rows` random rows to each agent, and return the problem and the Hessian of each agent's cost.

    The columns are independent and have the given variances, so the mean Hessian is close to diag(variances).
    """
    rng = np.random.default_rng(0)
    own = rng.standard_normal((agents, rows, len(variances))) * np.sqrt(variances)
    pooled = own.reshape(agents * rows, -1)
    target = pooled.sum(axis=1) + 0.1 * rng.standard_normal(len(pooled))
    problem = sa.Problem.from_arrays(
        pooled, target, agents=agents, l2=0, split="in-order", standardize=False, intercept=False
    )
    return problem, own.transpose(0, 2, 1) @ own / rows


class Wrong(Exception):
    """An answer failed its check. The message says how."""


def require(condition, complaint):
    """Fail the check with `complaint` unless `condition` holds."""
    if not condition:
        raise Wrong(complaint)


def compare(answer, truth, case, within=1e-6):
    """Fail the check unless `answer` differs from `truth` by at most the fraction `within` of the truth's size."""
    require(answer is not None, f"{case}, your function returns nothing")
    answer, truth = np.asarray(answer, dtype=float), np.asarray(truth, dtype=float)
    require(answer.shape == truth.shape, f"{case}, your answer has the shape {answer.shape}, not {truth.shape}")
    distance = np.linalg.norm(answer - truth) / np.linalg.norm(truth)
    if truth.ndim == 0:
        require(distance <= within, f"{case}, you say {answer:.4g}, but the run gives {truth:.4g}")
    require(distance <= within, f"{case}, your answer is {100 * distance:.2g}% away from what the run gives")


def exercise(number):
    """Turn a function that tests an answer into a check, which prints its verdict and lets the lesson go on."""

    def decorate(test):
        @functools.wraps(test)
        def check(answer):
            try:
                test(answer)
            except Wrong as complaint:
                print(f"Exercise {number} is not right yet: {complaint}.")
            except Exception as error:
                if comes_from_a_blank(error):
                    print(f"Exercise {number} is waiting for you. Fill in {answer.__name__}() when you are ready.")
                else:
                    cause = traceback.format_exception_only(error)[-1].strip()
                    print(f"Exercise {number} is not right yet: trying your answer raised {cause}")
            else:
                print(f"Exercise {number} is right.")

        return check

    return decorate


def comes_from_a_blank(error):
    """Whether this is an unanswered exercise's NotImplementedError, which a simulation may have wrapped."""
    return error is not None and (isinstance(error, NotImplementedError) or comes_from_a_blank(error.__cause__))
