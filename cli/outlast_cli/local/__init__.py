"""Local mode: the operator's planner, applied to frozen source folders and processes on this machine."""
