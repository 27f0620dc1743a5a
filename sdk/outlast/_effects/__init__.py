"""What workflow code can ask for. Each function here journals through the running execution."""
