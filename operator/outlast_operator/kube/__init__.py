"""Runs the planner's actions on Kubernetes. It observes and applies; every rule is the planner's."""
