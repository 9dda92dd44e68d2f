"""The papers' schemes in plain NumPy, sharing no code with the library. Benchmarks use them too."""
