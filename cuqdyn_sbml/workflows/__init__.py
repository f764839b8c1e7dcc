"""The order of steps, executors and checkpoints."""
