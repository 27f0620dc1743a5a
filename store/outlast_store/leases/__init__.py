"""What workers do with runs: claim, commit, renew and release."""
