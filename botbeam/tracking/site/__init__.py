"""A second belief: that each user is at one of the sweeps which were logged at this site."""
