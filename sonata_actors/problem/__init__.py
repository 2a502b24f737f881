"""What is solved: costs, penalties and constraints, local solves, constants and the central optimum."""
