"""`Problem.from_torch`. Only this folder imports PyTorch, and it is itself imported only when that is called.

`flat` makes the module a function of one flat vector, and `targets` settles the loss and the score. `cost` is an
agent's cost on its rows, and `training` the problem.
"""
