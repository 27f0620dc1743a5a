"""What people and the operator ask of a rollout: decisions on a canary, and moves of open runs."""
