"""Periodic work that no request starts: schedules, retention, and electing a replica to do it."""
