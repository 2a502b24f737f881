"""Plain data about a run: its metrics, history, summary and checkpoint."""
