"""Positions for other systems and for the public: feeds, GTFS-Realtime and shared links."""
