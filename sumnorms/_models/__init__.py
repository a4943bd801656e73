"""Problems made ready for one solve, and the evidence for their answers."""
