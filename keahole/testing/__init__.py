"""What other people's tests use: a plant to step, the emulator, and the acceptance suite."""
