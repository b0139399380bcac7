"""Find, plan, run and resume conversions."""
