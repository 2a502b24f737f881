"""What is read and written: scenarios, tables, graphs, schedules, checkpoints and run folders."""
