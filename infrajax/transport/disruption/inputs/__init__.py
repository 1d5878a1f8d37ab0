"""The roads as stretches between junctions and towns."""
