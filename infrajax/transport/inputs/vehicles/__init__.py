"""Who travels on the roads: their settings, their counts, and local traffic."""
