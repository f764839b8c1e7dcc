"""COPASI's parameter-estimation tasks."""
