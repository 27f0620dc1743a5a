"""What every route shares: middleware, reading requests and writing replies."""
