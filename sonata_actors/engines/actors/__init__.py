"""The actors engine: an asyncio task with an inbox for each agent.

Read it in this order: `engine` starts the tasks and plays a round; `topology` briefs each agent on its
links; `agent` runs the protocol, which talks through `net`; `transport` carries each message to an
`inbox`; `barrier` closes the round. `sums` holds the running sums that make up for lost messages.
"""
