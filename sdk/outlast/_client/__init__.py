"""Starting, following and steering runs from outside. The logic is written once, over a `Backend`."""
