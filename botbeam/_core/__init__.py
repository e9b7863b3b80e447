"""What all layers share: checks, units, random numbers, the token bucket and tensor state."""
