"""The search for the lowest state among spins and spatial symmetries."""
