"""The actors engine, which runs each agent as an asyncio task with an inbox.

Follow one round through it in this order:

1. `engine` asks the topology service for a round, and waits at the `barrier`.
2. `topology` works out the slot's links, and wakes each agent with its own `neighborhood`.
3. `agent` runs the protocol, which talks through `net`: send, wait, combine. The calls themselves (`push`, `mix`
   and `exchange`) are defined in `engines/calls.py`, which checks their arguments for every engine.
4. `transport` carries each message into the receiver's `inbox`, or loses it.
5. `sums` holds the running sums with which `push` makes up for lost messages.

What goes into a round (`RoundContext`) and comes out of it (`Counts`) is in `engines/engine.py`.
`payloads` turns values into bytes and back. `fast` is a shortcut for rounds in which nothing is delayed or lost. It
gives the same numbers as `net`, so a first reading can skip it, and `compressed`, which is `net` under compression.
"""
