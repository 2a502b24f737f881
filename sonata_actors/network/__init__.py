"""Who talks to whom: graphs by slot, weights and faults, all pure functions of the seed and the slot."""
