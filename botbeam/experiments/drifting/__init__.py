"""The project's own drifting problems, and the fit of `DriftOptimizer`'s constants on them."""
