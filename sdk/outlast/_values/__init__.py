"""Users' values to JSON and back. `payloads.under` gives the codec for a journal's rules."""
