"""Planning, running and resuming many conversions into one folder."""
