"""The data that every part shares: events, records, errors and limits. It imports nothing else of Outlast."""
