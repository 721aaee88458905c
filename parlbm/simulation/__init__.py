"""Running: the clock, the step size, callbacks, and the parts put together. It prints nothing and writes no file."""
