"""Body forces: given in place and time, dependent on the flow, or random."""
