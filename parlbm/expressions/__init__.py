"""The user's formulas, functions and arrays, as functions of place, time and the fields."""
