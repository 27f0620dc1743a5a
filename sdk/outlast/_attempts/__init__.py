"""What attempts at activities share, in a worker and in memory alike."""
