"""What the user poses: the initial flow and the force, from functions, arrays and files."""
