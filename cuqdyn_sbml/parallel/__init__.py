"""The one map, its executors and its checkpoints."""
