"""Observe, plan, apply: the pure planner and the Kubernetes controller."""
