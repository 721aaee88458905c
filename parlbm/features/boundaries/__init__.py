"""The boundary conditions on the sides of the box: walls, inflow and outflow. kinds.py has a class for each."""
