"""What a decorator records about an activity or a workflow. The engine reads these, and cannot call them."""
