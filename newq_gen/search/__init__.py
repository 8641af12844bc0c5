"""Many solves: batches on threads or executors, the global search, and maps of basins."""
