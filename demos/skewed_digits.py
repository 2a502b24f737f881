"""DSGD, gradient tracking and local steps train a convolutional network. Each agent holds only two or three digits.

Each method's step is tuned for the same budget of gradients. The script needs PyTorch, takes a minute or two, and draws
skewed-digits.png in the working directory.
"""

import torch
from sklearn.datasets import load_digits
from torch import nn

import sonata_actors as sa

if __name__ == "__main__":
    X, y = load_digits(return_X_y=True)
    torch.manual_seed(0)
    module = nn.Sequential(nn.Conv2d(1, 8, 3, padding=1), nn.ReLU(), nn.Flatten(), nn.Linear(512, 10))
    images = X.reshape(-1, 1, 8, 8) / 16
    problem = sa.Problem.from_torch(module, images, y, agents=8, batch=32, test=0.2, split="by-target")

    comparison = sa.sweep(
        problem=problem,
        set={"network.kind": "ring", "stop.epochs": 30, "metrics.every": 5},
        vary={"protocol.name": ["dgd", "aug-dgm", "led"]},
    )
    print("protocol  exchanges  accuracy of the mean  of the worst agent")
    for run in comparison:
        name, test = run["protocol"]["name"], run["test"]
        print(f"{name:8}  {run['exchanges']:9}  {test['accuracy']:20.1%}  {test['worst']:18.1%}")
    comparison.plot(x="exchanges", y="test_accuracy").savefig("skewed-digits.png", dpi=200)

    dsgd, tracking, local_steps = comparison
    assert tracking["test"]["worst"] > dsgd["test"]["worst"]  # The skew pulls DSGD's agents apart.
    assert local_steps["exchanges"] < dsgd["exchanges"] / 4
