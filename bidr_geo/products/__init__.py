"""What Cassini's files mean: ids, BIDRs, bursts, altimetry, volumes. Writes no output."""
