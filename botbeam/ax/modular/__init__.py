"""The acquisition functions in Ax's modular BoTorch generator."""
