"""The paper's experiments: `instances` makes the problems, `experiments` measures, `command` writes it down."""
