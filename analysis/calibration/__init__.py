"""From a station to its capacity, its critical occupancy and settings for a meter."""
