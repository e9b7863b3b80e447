"""The policies in Ax, for an experiment whose parameter is the beam.

`botbeam.ax` registers the node on import, and the policies bring in the tracker and Numba. So only
`strategy` imports them. The other modules name them through `botbeam`, which loads on first use.
"""
