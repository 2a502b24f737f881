"""`Problem.allocation`: sharing a resource, as consensus on its price.

`market` checks what the user gave. `supplier` is one agent, who answers a price with its best decision, which `box`
finds. `problem` makes each agent's cost in the price out of that.
"""
