"""The burst data records (SBDR, LBDR and ABDR): one row for each burst of the radar."""
